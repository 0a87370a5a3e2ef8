"""The alternating direction method of multipliers (ADMM) in plain NumPy, which is the reference for all engines.

`iteration.py` is the paper's algorithm for the problem in `problem.py`, and `image_fit.py` is its x-step for images.
`emission.py` is a second method, for stars and fluorescence. `loop.py` runs either of them along a `Schedule`.
"""
