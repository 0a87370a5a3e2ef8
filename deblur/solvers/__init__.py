"""The ADMM loop, and the steps that plug into it."""
