"""The optimisation: ADMM for objectives that are made of the parts in `deblur.model`.

`admm` has the algorithms in NumPy, and `compiled` has faster versions of them. `problems` sets up each kind of problem
and runs it, and is what the rest of the program calls.
"""
