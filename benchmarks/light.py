"""Simulated stacks and star fields: error, light and rings, beside Richardson–Lucy."""

import numpy as np
from scipy import ndimage, signal

import deblur
from benchmarks.tables import print_table

OPTICS = {
    "widefield": "widefield:na=1.4,wavelength=520,pixel=80,plane=200,planes=25",
    "confocal": "confocal:na=1.4,wavelength=520,excitation=488,pinhole=1,pixel=80,plane=200",
}
PHOTONS = {  # at the brightest voxel
    ("confocal", "beads"): 600,
    ("confocal", "filaments"): 60,
    ("confocal", "nuclei"): 80,
    ("widefield", "beads"): 3000,
    ("widefield", "filaments"): 500,
    ("widefield", "nuclei"): 1000,
}
OFFSET, GAIN, SKY = 100, 2, 400


def specimen(name: str, shape: tuple[int, int, int], random: np.random.Generator) -> np.ndarray:
    scene, size = np.zeros(shape), np.array(shape)
    if name == "beads":
        for light in (1, 2, 5, 10, 20, 30, 50, 70, 100, 100):
            scene[tuple(random.integers(0.3 * size * [1, 0.5, 0.5], size * [0.7, 0.85, 0.85]))] += light
    elif name == "filaments":
        for _ in range(10):
            way = random.normal(size=3) * [0.08, 1, 1]
            line = random.uniform(0.3, 0.7, 3) * size + np.arange(-60, 60, 0.2)[:, None] * way / np.linalg.norm(way)
            voxels = np.rint(line).astype(int)
            np.add.at(scene, tuple(voxels[((voxels >= 0) & (voxels < size)).all(1)].T), random.uniform(0.3, 1))
        scene = ndimage.gaussian_filter(scene, (0.4, 0.7, 0.7))
    else:
        grain, places = ndimage.gaussian_filter(random.normal(size=shape), (0.8, 2, 2)), np.indices(shape).T / size
        for centre, light in (((0.5, 0.33, 0.33), 1), ((0.45, 0.7, 0.68), 0.3)):
            inside = np.linalg.norm((places - centre) / (0.27, 0.2, 0.19), axis=-1).T < 1
            scene += light * inside * np.exp(0.4 * grain / grain.std())
    return ndimage.gaussian_filter(scene, (0.3, 0.6, 0.6))


def stack(optics: str, name: str, shape=(26, 80, 80), seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A camera's counts, the truth in the same units, and the PSF."""
    random, psf = np.random.default_rng(seed), deblur.make_kernel(OPTICS[optics])
    scene, (haze, read_noise) = specimen(name, shape, random), (20, 1.5) if optics == "widefield" else (1, 0.3)
    light = np.maximum(signal.fftconvolve(scene, psf, "same"), 0)
    scale = PHOTONS[optics, name] / light.max()
    counts = OFFSET + GAIN * (random.poisson(scale * light + haze) + random.normal(0, read_noise, shape))
    return np.rint(counts).astype(np.float32), OFFSET + GAIN * (scale * scene + haze), psf


def star_field(psf: np.ndarray, lights=(1e3, 5e3, 1e5), side: int = 256, slope: float = 0.0, seed: int = 0):
    """Counts, and each star's row, column and light. The stars lie on a lattice, each anywhere within its pixel."""
    random, scene, stars = np.random.default_rng(seed), np.zeros((side, side)), []
    for index, (y, x) in enumerate((y, x) for y in range(16, side - 12, 32) for x in range(16, side - 12, 32)):
        (down, right), light = random.random(2) - 0.5, lights[index % len(lights)]
        shares = [np.array([max(-step, 0), 1 - abs(step), max(step, 0)]) for step in (down, right)]
        scene[y - 1 : y + 2, x - 1 : x + 2] += light * np.outer(*shares)
        stars.append((y, x, light))
    sky = SKY * (1 + slope * np.arange(side) / side)
    counts = random.poisson(np.maximum(signal.fftconvolve(scene, psf, "same"), 0) + sky)
    return np.minimum(counts, 65535).astype(np.float32), stars


def error(result: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth - truth.min()))


def best_richardson_lucy(counts: np.ndarray, truth: np.ndarray, psf: np.ndarray, most: int = 500) -> float:
    """It is told the offset and the background, and stopped where it is nearest to the truth."""
    photons, background = np.maximum(counts - OFFSET, 0), np.float32(truth.min() - OFFSET)
    psf, flipped = psf.astype(np.float32), np.flip(psf).astype(np.float32)
    seen, guess = signal.fftconvolve(np.ones_like(counts), flipped, "same"), np.full_like(counts, photons.mean())
    errors = []
    while len(errors) < most and (len(errors) < 10 or np.argmin(errors) > 0.8 * len(errors) - 5):
        ratio = photons / (signal.fftconvolve(guess, psf, "same") + background)
        guess = guess * signal.fftconvolve(ratio, flipped, "same") / seen
        errors.append(error(guess + truth.min(), truth))
    return min(errors)


def photometry(image: np.ndarray, stars, light: float) -> tuple[float, float, float]:
    """Of the mean star: its light within 10 pixels and within 1.5, over the true one; and its darkest ring in σ."""
    star = np.mean([image[y - 14 : y + 15, x - 14 : x + 15] for y, x, own in stars if own == light], axis=0)
    radius = np.hypot(*np.indices(star.shape) - 14).round()
    star = star - star[radius > 11].mean()
    ring = min(star[radius == each].mean() for each in range(2, 11)) / np.sqrt(SKY)
    return star[radius <= 10].sum() / light, star[radius <= 1].sum() / light, ring


def main() -> None:
    rows = []
    for optics, name in PHOTONS:
        counts, truth, psf = stack(optics, name)
        result = deblur.restore(counts, psf, z_step=2.5).image
        errors = error(counts, truth), best_richardson_lucy(counts, truth, psf), error(result, truth)
        light = (result - truth.min()).sum() / (truth - truth.min()).sum()
        rows.append([f"{optics} {name}", str(PHOTONS[optics, name]), *(f"{each:.2f}" for each in (*errors, light))])
    print_table(rows, ("Stack", "Peak photons", "Input", "Richardson–Lucy", "deblur", "Light"))
    print()
    counts, stars = star_field(deblur.make_kernel("moffat:fwhm=3.3,beta=3"), side=512)
    pictures, rows = (counts, deblur.restore(counts).image), []
    for light in sorted({star[2] for star in stars}):
        pairs = zip(*(photometry(each, stars, light) for each in pictures), strict=True)
        rows.append([f"{light:.0f}", *(f"{before:.2f} → {after:.2f}" for before, after in pairs)])
    print_table(rows, ("Photons", "Light within 10 pixels", "Within 1.5 pixels", "Darkest ring, in σ"))
