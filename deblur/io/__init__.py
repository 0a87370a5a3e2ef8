"""Read and write the files that deblur uses: pictures, kernels and configs.

`images` is the entry point for pictures, `kernels` for blur kernels and `config` for settings. The readers accept the
variations that common programs produce, and the writers replace a file either completely or not at all.
"""
