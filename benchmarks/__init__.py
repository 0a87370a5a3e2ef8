"""Measure deblur's speed and quality, and compare them with other tools'. docs/benchmarks.md gives the methods.

Each section of `make bench` is a module with a `main` that prints Markdown tables. `scenes` and `camera` make test
images, `peers` runs scikit-image, and `timing` and `tables` measure and print.
"""
