"""Model selection: what to restore a picture with, and where to keep the result. The trained networks decide both.

- `unknown_blur` is the entry point for a blur that is not given. `kernel_search` finds the best single kernels, `focus`
  tells whether a subject is in focus, and `blur_type` chooses between one kernel, a kernel field and nothing.
  `family_members` picks the disks, lines and Gaussians that are worth a trial.
- `scale_search` chooses the size at which a wide blur is solved, and `warp_search` lets its kernel vary.
  `aperture_search` gives a disk a real aperture's shape.
  `subject` estimates a moving subject's kernel again, and `advice` says what to try if nothing fits.
- `given_blur` chooses the tone and the strength for a blur that is given.
- `evidence` measures how well the spectrum or the detector supports a blur.
- `scorer` predicts a candidate's gain, from trial solves (`trial_solve`) on small patches. `polish` improves a
  candidate's parameters and its noise level by that gain, and `tone` chooses linear light or stored values.
- `local_check` decides how much of the result each part of the frame keeps.
- `frame_view` shows a frame to the networks.
"""
