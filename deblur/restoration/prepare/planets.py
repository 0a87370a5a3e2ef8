"""Taking the point spread function (PSF) of a planet or the Moon from its limb.

This is tried before the blind estimate for photographs, which would take a planet's belts for a movement.
"""

from deblur.estimate.kernel_width import fitted_width
from deblur.estimate.statistics import ImageStatistics, coloured_noise_in
from deblur.model.blurs import UniformBlur
from deblur.model.kernel_shapes import FWHM_PER_STD
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.prepare.layout import Frame

# The fitted width is off by about a tenth either way. Too wide a kernel draws a rim, and too narrow a one does no harm.
_WIDTH_FACTOR = 0.9
_MIN_NARROWING = 0.5  # If the detail calls for a kernel narrower than this, the outline is soft by nature.


def blur_of_limb(frame: Frame, spec: KernelSpec) -> BlurEstimate | None:
    """Estimate the blur from a limb, if the 2-D `frame` shows one body on a black sky and `spec` allows a bell."""
    if str(spec) not in ("auto", "moffat:auto", "gaussian:auto"):
        return None
    from deblur.estimate.psf.limb import body_in, fit_limb

    grey = body_in(frame)
    if grey is None:
        return None
    limb, linear_light = fit_limb(grey), False
    if frame.black is not None and not frame.curve.is_linear:
        in_light = fit_limb(frame.curve.to_linear(grey - frame.black))
        if in_light and (limb is None or in_light.misfit < limb.misfit):
            limb, linear_light = in_light, True
    if limb is None:
        return None

    def spec_of(factor: float) -> str:
        """Return the spec of the requested family, `factor` times as wide as the limb shows it."""
        if spec.family == "gaussian":
            return f"gaussian:std={factor * limb.fwhm / FWHM_PER_STD:.3g}"
        return f"moffat:fwhm={factor * limb.fwhm:.3g},beta={limb.beta:.2g}"

    # An atmosphere makes a limb softer than the model's. The surface's detail is then too fine for the kernel.
    blur = UniformBlur(make_kernel(spec_of(_WIDTH_FACTOR)))
    narrowing = fitted_width(ImageStatistics([frame], blur, coloured_noise=coloured_noise_in([frame])))
    if narrowing < _MIN_NARROWING:
        return None
    fitted = spec_of(_WIDTH_FACTOR * narrowing)
    return BlurEstimate(make_kernel(fitted), fitted, linear_light=linear_light, may_be_graphic=False, is_measured=True)
