"""Benchmark the restoration of emission: simulated fluorescence stacks and star fields.

For stacks, it compares the error with Richardson–Lucy's and checks that flux is conserved. For stars, it measures
aperture photometry and the dark rings that deconvolution can leave.
"""

import numpy as np
from scipy import ndimage, signal

import deblur
from benchmarks.tables import print_table

OPTICS = {
    "widefield": "widefield:na=1.4,wavelength=520,pixel=80,plane=200,planes=25",
    "confocal": "confocal:na=1.4,wavelength=520,excitation=488,pinhole=1,pixel=80,plane=200",
}
# These are the expected photon counts at the brightest voxel of each blurred stack.
PEAK_PHOTONS = {
    ("confocal", "beads"): 600,
    ("confocal", "filaments"): 60,
    ("confocal", "nuclei"): 80,
    ("widefield", "beads"): 3000,
    ("widefield", "filaments"): 500,
    ("widefield", "nuclei"): 1000,
}
# The microscope's camera records OFFSET + GAIN × photons. SKY is a star field's background, in photons per pixel.
OFFSET, GAIN, SKY = 100, 2, 400


def specimen(name: str, shape: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    """Return a random sharp volume of "beads", "filaments" or "nuclei", in arbitrary units of intensity."""
    scene, size = np.zeros(shape), np.array(shape)
    if name == "beads":
        for brightness in (1, 2, 5, 10, 20, 30, 50, 70, 100, 100):
            scene[tuple(rng.integers(0.3 * size * [1, 0.5, 0.5], size * [0.7, 0.85, 0.85]))] += brightness
    elif name == "filaments":
        for _ in range(10):
            direction = rng.normal(size=3) * [0.08, 1, 1]
            line = rng.uniform(0.3, 0.7, 3) * size + np.arange(-60, 60, 0.2)[:, None] * direction / np.linalg.norm(
                direction
            )
            voxels = np.rint(line).astype(int)
            np.add.at(scene, tuple(voxels[((voxels >= 0) & (voxels < size)).all(1)].T), rng.uniform(0.3, 1))
        scene = ndimage.gaussian_filter(scene, (0.4, 0.7, 0.7))
    else:
        texture = ndimage.gaussian_filter(rng.normal(size=shape), (0.8, 2, 2))
        positions = np.indices(shape).T / size
        for centre, brightness in (((0.5, 0.33, 0.33), 1), ((0.45, 0.7, 0.68), 0.3)):
            inside = np.linalg.norm((positions - centre) / (0.27, 0.2, 0.19), axis=-1).T < 1
            scene += brightness * inside * np.exp(0.4 * texture / texture.std())
    return ndimage.gaussian_filter(scene, (0.3, 0.6, 0.6))


def stack(optics: str, name: str, shape=(26, 80, 80), seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate a z-stack of the specimen `name`, and return the noisy counts, the truth in counts, and the PSF."""
    rng = np.random.default_rng(seed)
    psf = deblur.make_kernel(OPTICS[optics])
    scene = specimen(name, shape, rng)
    background, read_noise = (20, 1.5) if optics == "widefield" else (1, 0.3)
    blurred = np.maximum(signal.fftconvolve(scene, psf, "same"), 0)
    scale = PEAK_PHOTONS[optics, name] / blurred.max()
    counts = OFFSET + GAIN * (rng.poisson(scale * blurred + background) + rng.normal(0, read_noise, shape))
    return np.rint(counts).astype(np.float32), OFFSET + GAIN * (scale * scene + background), psf


def star_field(psf: np.ndarray, fluxes=(1e3, 5e3, 1e5), side: int = 256, slope: float = 0.0, seed: int = 0):
    """Simulate a star field, and return its 16-bit counts as floats and a list of each star's (row, column, flux).

    The stars lie on a lattice with random sub-pixel offsets, and take the `fluxes` in turn. The sky brightens by the
    fraction `slope` from left to right.
    """
    rng = np.random.default_rng(seed)
    scene = np.zeros((side, side))
    stars = []
    for index, (y, x) in enumerate((y, x) for y in range(16, side - 12, 32) for x in range(16, side - 12, 32)):
        down, right = rng.random(2) - 0.5
        flux = fluxes[index % len(fluxes)]
        shares = [np.array([max(-step, 0), 1 - abs(step), max(step, 0)]) for step in (down, right)]
        scene[y - 1 : y + 2, x - 1 : x + 2] += flux * np.outer(*shares)
        stars.append((y, x, flux))
    sky = SKY * (1 + slope * np.arange(side) / side)
    counts = rng.poisson(np.maximum(signal.fftconvolve(scene, psf, "same"), 0) + sky)
    return np.minimum(counts, 65535).astype(np.float32), stars


def error(result: np.ndarray, truth: np.ndarray) -> float:
    """Return the L2 error of `result`, relative to the norm of `truth` above its background."""
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth - truth.min()))


def best_richardson_lucy(counts: np.ndarray, truth: np.ndarray, psf: np.ndarray, max_iterations: int = 500) -> float:
    """Return the least relative error that Richardson–Lucy reaches at any iteration, given the true background.

    The iteration ends once the best error lies well in the past.
    """
    photons, background = np.maximum(counts - OFFSET, 0), np.float32(truth.min() - OFFSET)
    psf, flipped = psf.astype(np.float32), np.flip(psf).astype(np.float32)
    sensitivity = signal.fftconvolve(np.ones_like(counts), flipped, "same")
    estimate = np.full_like(counts, photons.mean())
    errors = []
    while len(errors) < max_iterations and (len(errors) < 10 or np.argmin(errors) > 0.8 * len(errors) - 5):
        ratio = photons / (signal.fftconvolve(estimate, psf, "same") + background)
        estimate = estimate * signal.fftconvolve(ratio, flipped, "same") / sensitivity
        errors.append(error(estimate + truth.min(), truth))
    return min(errors)


def photometry(image: np.ndarray, stars, flux: float) -> tuple[float, float, float]:
    """Average the `stars` in `image` whose true flux is `flux`, and measure that mean star.

    Returns:
        Its flux within 10 pixels and within 1.5 pixels, as shares of the true flux, and the level of its darkest ring
            in standard deviations of the sky's noise.
    """
    star = np.mean([image[y - 14 : y + 15, x - 14 : x + 15] for y, x, star_flux in stars if star_flux == flux], axis=0)
    radius = np.hypot(*np.indices(star.shape) - 14).round()
    star = star - star[radius > 11].mean()
    ring = min(star[radius == each].mean() for each in range(2, 11)) / np.sqrt(SKY)
    return star[radius <= 10].sum() / flux, star[radius <= 1].sum() / flux, ring


def main() -> None:
    """Print one table of errors and conserved flux for the stacks, and one of photometry for the stars."""
    rows = []
    for optics, name in PEAK_PHOTONS:
        counts, truth, psf = stack(optics, name)
        result = deblur.restore(counts, psf, z_step=2.5).image
        errors = error(counts, truth), best_richardson_lucy(counts, truth, psf), error(result, truth)
        flux_ratio = (result - truth.min()).sum() / (truth - truth.min()).sum()
        cells = [f"{each:.2f}" for each in (*errors, flux_ratio)]
        rows.append([f"{optics} {name}", str(PEAK_PHOTONS[optics, name]), *cells])
    print_table(
        rows, ("Stack", "Peak photons", "Input", "Richardson–Lucy", "deblur", "Summed intensity over the true one")
    )
    print()
    counts, stars = star_field(deblur.make_kernel("moffat:fwhm=3.3,beta=3"), side=512)
    pictures, rows = (counts, deblur.restore(counts).image), []
    for flux in sorted({star[2] for star in stars}):
        pairs = zip(*(photometry(each, stars, flux) for each in pictures), strict=True)
        rows.append([f"{flux:.0f}", *(f"{before:.2f} → {after:.2f}" for before, after in pairs)])
    print_table(
        rows,
        (
            "Photons",
            "Flux within 10 pixels",
            "Flux within 1.5 pixels",
            "Darkest ring, in standard deviations of the sky",
        ),
    )
