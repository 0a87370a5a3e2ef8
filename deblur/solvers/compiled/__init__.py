"""The compiled engine: Numba versions of the ADMM iterations and of the FFT, for float32 images.

They compute the same as the NumPy reference in `solvers/admm/`, up to rounding, with fewer passes over memory.
Loading Numba takes longer than a small solve, so these modules are imported only when they are needed.
"""
