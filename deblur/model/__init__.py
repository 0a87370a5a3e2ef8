"""The parts of the objective: kernels, operators, penalties and data terms."""
