"""The mathematical model of a blurred image, from which the solvers build their objectives.

It has the blur kernels and their operators, the data terms, the prior's penalties, the tone curves, and the grid on
which unknown borders are handled. Nothing here estimates a blur, runs a solver or reads a file.
"""
