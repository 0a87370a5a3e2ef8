"""Blind estimation: proposes 2-D blurs from the blurred image alone. docs/unknown-blur.md describes the method.

The candidates come from several estimators, which fail in different cases. `restoration.selection` chooses among them.

    free_form         one kernel, pixel by pixel; `candidate_search` runs its variants
    trails            the streak that a point light drew
    families          a disk, a line or a Gaussian
    aperture          a missed focus with a rim or corners
    roll              a kernel field for a camera that turned
    defocus           a kernel field for soft corners or a curled page
    warped_field      a kernel field for a missed focus or a swing: one kernel, scaled and turned

A spec is a kernel given by name, as `disk:radius=9`, and its family is that name. A kernel field is a grid of kernels,
for a blur that varies across the frame.
"""
