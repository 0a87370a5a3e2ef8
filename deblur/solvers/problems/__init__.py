"""Sets up each kind of problem for ADMM, chooses the engine, and runs it.

`deconvolve.py` deblurs with the paper's algorithm, and `forward_models.py` adapts that to a camera's tone curve and
saturation. `general` is the public `minimize`. `emission` runs the second method, for stars and fluorescence.
"""
