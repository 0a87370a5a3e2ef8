"""Make the blurred samples that the manual restores. Run it as `python -m docs.make_samples`."""

import textwrap

import numpy as np
import tifffile
from astropy.io import fits
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from benchmarks import camera
from benchmarks.scenes import SAMPLES, sample
from deblur import make_kernel

_TEXT = (
    "The night ferry leaves pier 4 at 21:35, and reaches the island by 06:10. Bicycles travel free, but dogs and"
    " heavy luggage need a ticket. Cabins open an hour before sailing. Quiz night is on Friday; the kitchen serves"
    " soup, bread and coffee until midnight. In fog or ice, please check the board by the gate before you queue."
)


def printed_page() -> np.ndarray:
    """Return an 8-bit picture of a notice in dark print on paper."""
    page = Image.new("RGB", (1080, 720), (226, 221, 208))
    pen, ink = ImageDraw.Draw(page), (38, 36, 44)
    pen.text((60, 40), "Winter timetable", ink, ImageFont.load_default(72), stroke_width=1)
    pen.text((60, 160), textwrap.fill(_TEXT, 45), ink, ImageFont.load_default(44), spacing=20)
    return np.asarray(page.reduce(2))


def planet(side: int = 320) -> np.ndarray:
    """Return the 8-bit picture of a made-up planet with cloud belts, under a Moffat profile and a little noise."""
    rng = np.random.default_rng(0)
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j] / np.array([0.7, 0.75])[:, None, None]
    eddies, grain = (ndimage.gaussian_filter(rng.normal(size=y.shape), scale) for scale in ((3, 8), (1.5, 3)))
    latitude = y + 0.015 * eddies / eddies.std()
    belts = 1 / (1 + np.exp(-6 * (np.sin(15 * latitude) + 0.6 * np.sin(34 * latitude + 1) - 0.3)))
    belts = np.where(np.hypot((x - 0.3) / 0.16, (y - 0.36) / 0.08) < 1, 1.3, belts) + 0.1 * grain / grain.std()
    colour = np.array([0.88, 0.84, 0.74]) - belts[..., None] * [0.2, 0.32, 0.38]
    limb_darkening = np.maximum(1 - x**2 - y**2, 0) ** 0.2
    seen = camera.convolved(colour * limb_darkening[..., None], make_kernel("moffat:fwhm=6")) + 0.01
    return np.rint(255 * (seen + rng.normal(0, 0.002, seen.shape))).clip(0, 255).astype(np.uint8)


def main() -> None:
    """Write the photographs, the planet, and the star field as a TIFF, which can be read without an extra."""
    astronaut, coffee, photographer, page = map(
        camera.daylight, (*map(sample, ("astronaut", "coffee", "camera")), printed_page())
    )
    photographs = {
        "shaken": camera.jpeg(camera.shaken(astronaut, camera.shake_path(3, 19))),
        "night": camera.jpeg(camera.shaken(camera.night(sample("coffee"), 1), camera.shake_path(5, 21)), 3000),
        "missed_focus": camera.jpeg(camera.convolved(coffee, make_kernel("disk:radius=6"))),
        "page": camera.jpeg(camera.shaken(page, camera.shake_path(2, 15))),
        "sharp": camera.jpeg(photographer),
    }
    (SAMPLES / "photos").mkdir(exist_ok=True)
    for name, file in photographs.items():
        (SAMPLES / "photos" / f"{name}.jpg").write_bytes(file)
    Image.fromarray(planet()).save(SAMPLES / "science" / "planet.png")
    tifffile.imwrite(
        SAMPLES / "science" / "stars.tif", fits.getdata(SAMPLES / "science" / "stars.fits")[::-1], compression="zlib"
    )


if __name__ == "__main__":
    main()
