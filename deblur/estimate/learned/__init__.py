"""Two small trained networks, which measure and decide but never make a pixel. docs/networks.md describes them.

`blur_detector` says how blurred each part of an image is. `gain_predictor` says how much better or worse than its input
a restoration is. `network` runs both in NumPy, and experiments/training makes their weights.
"""
