"""Runs the emission method, for stars and fluorescence on a dark background, with its first guess and postprocessing.

It is a second method beside the paper's algorithm. `solvers/admm/emission.py` states its problem.
"""
