"""Read and write blur kernels and kernel fields (grids of kernels) as images, arrays and text tables."""
