"""Restoration of an image that is held in an array: everything between the library's entry points and the solvers.

A call to `api.restore` passes through these parts in order:

1. `prepare` checks the input, masks padding, and splits the image into channels of frames.
2. `channel_plan` fills in every automatic setting of a channel, from a noise model (`noise`) and a preset (`presets`).
   `selection` chooses a blur that is not given, with the trained networks. For a wide blur, `working_scale`
   makes a small copy to be solved in the channel's place.
3. `tiling` cuts the frames into tiles, solves each, optionally refines it (`refine`), and blends the tiles.
4. `coverage` keeps the result only where the networks expect it to be better, if there is a local check.
5. `diagnostics` warns of clipping or a change of flux, and `api` returns a `result.Result`.

`simulate` blurs a sharp image to make a test case, and `metrics` compares a result with the sharp image.
"""
