"""The public `minimize`, which solves the paper's general problem for a caller's own data term and matrices."""
