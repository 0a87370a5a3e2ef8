"""Preparing the input of a restoration, before the prior and the solver are chosen.

- `layout` checks the array, names its axes, and views it as frames.
- `given_kernels` completes and preprocesses the kernels that the user gave.
- `mosaic` splits a Bayer mosaic into its colours, and `padding` masks bars, fill and transparent pixels.
- `levels` converts between pixel values and the solver's values.
- `mode` turns off the automatic additions if the user has stated the objective.
- `channel` puts these together into one `Channel` for each entry of the C axis.
- `downscaling` makes a frame's smaller copies, and `scan_lines` a copy without scan lines for the estimate.
- `stars` and `planets` take the kernel from a star field or a limb, and
  `z_stacks` handles a stack that comes without one.
"""
