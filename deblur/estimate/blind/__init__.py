"""The kernel of an unknown blur, from the picture alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from deblur.estimate.blind.free_form import free_form
from deblur.estimate.blind.region import best_part, box_of
from deblur.estimate.blind.support import covariance
from deblur.estimate.scene import Scene
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    kernel: np.ndarray  # sums to 1 and is centred; [[1.0]] if there is nothing to undo
    spec: str | None = None  # set if the kernel is one of a named family
    noise: float = 0.0  # the least noise that the restoration should assume, to allow for the kernel's error
    warning: str | None = None  # why nothing was done


def estimate_blur(
    scene: Scene, spec: KernelSpec, region: tuple[int, int, int, int] | None, workers: int
) -> BlurEstimate:
    """Estimate the blur of a 2-D scene, from `region` (x, y, width, height) or else from its most telling part."""
    grey = best_part(scene, box_of(region, scene.shape), 1024)
    known = grey[~np.isnan(grey)]
    if min(grey.shape) < 32 or known.size < 1024 or known.min() == known.max():
        return BlurEstimate(np.ones((1, 1)), warning="too little structure to estimate the blur")
    contrast = float(known.std())
    grey = ((grey - known.mean()) * (0.2 / contrast)).astype(np.float32)
    kernel = free_form(grey, spec.parameters.get("size", min(grey.shape) / 4) // 2)
    variances, axes = np.linalg.eigh(covariance(kernel))
    if kernel.max() > 0.15 and variances[1] < 4:
        return BlurEstimate(np.ones((1, 1)), warning="no blur found")
    if spec.family == "auto":
        return BlurEstimate(kernel, noise=0.03 * contrast)
    std, angle = math.sqrt(variances.mean()), math.degrees(math.atan2(-axes[0, 1], axes[1, 1])) % 180
    fitted = {
        "gaussian": f"gaussian:std={std:.2f}",
        "disk": f"disk:radius={2 * std:.2f}",
        "motion": f"motion:length={math.sqrt(12 * variances[1]):.1f},angle={angle:.1f}",
    }[spec.family]
    return BlurEstimate(make_kernel(fitted), fitted, 0.03 * contrast)
