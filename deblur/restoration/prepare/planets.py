"""Taking the point spread function (PSF) of a planet or the Moon from its limb.

This is tried before the blind estimate for photographs, which would take a planet's belts for a movement.
"""

from deblur.estimate.content.compression import was_jpeg
from deblur.estimate.kernel_width import fitted_width
from deblur.estimate.statistics import ImageStatistics, coloured_noise_in
from deblur.model.blurs import UniformBlur
from deblur.model.kernel_shapes import FWHM_PER_STD
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.prepare.layout import Frame
from deblur.settings import Settings

# The fitted width is off by about a tenth either way. Too wide a kernel draws a rim, and too narrow a one does no harm.
_WIDTH_FACTOR = 0.9
_MIN_NARROWING = 0.5  # If the detail calls for a kernel narrower than this, the outline is soft by nature.


def blur_of_limb(frame: Frame, spec: KernelSpec, requested: Settings) -> BlurEstimate | None:
    """Estimate the blur from a limb, if the 2-D `frame` shows one body on a black sky and `spec` allows a bell."""
    if str(spec) not in ("auto", "moffat:auto", "gaussian:auto") or requested.states_objective:
        return None
    from deblur.estimate.psf.limb import body_in, fit_limb

    grey = body_in(frame)
    if grey is None:
        return None
    # A stack is linear, but a JPEG may have a tone curve. The wrong tone can mimic wings, so that gets the local check.
    is_jpeg = was_jpeg(frame)
    fits = {} if requested.noise_model == "camera" else {False: fit_limb(grey)}
    if frame.black is not None and (not fits or (is_jpeg and not requested.noise_model)):
        fits[True] = fit_limb(frame.curve.to_linear(grey - frame.black))
    if not (found := [(tone, fit) for tone, fit in fits.items() if fit]):
        return None
    linear_light, limb = min(found, key=lambda pair: pair[1].misfit)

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
    return BlurEstimate(
        make_kernel(fitted), fitted, linear_light=linear_light, may_be_graphic=False, is_measured=not is_jpeg
    )
