"""Draw the manual's pictures, by running the commands that its pages show. `make pictures` runs this."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deblur.io.images import read_picture

DOCS = Path(__file__).parent
_PANEL_WIDTH = 440  # A small picture is enlarged by a whole factor, to about this many pixels.


class Figure(NamedTuple):
    """Two files to show side by side, at least one of which the commands of the manual's `page` write."""

    page: str
    before: str
    after: str
    crop: tuple[slice, slice] = np.s_[:, :]


FIGURES = {
    "shake": Figure("shake", "sample_images/photos/shaken.jpg", "steady.jpg", np.s_[10:370, 30:470]),
    "night": Figure("shake", "sample_images/photos/night.jpg", "night.jpg", np.s_[20:380, 80:520]),
    "missed-focus": Figure("missed-focus", "sample_images/photos/missed_focus.jpg", "focused.jpg", np.s_[:360, 80:520]),
    "print": Figure("print", "sample_images/photos/page.jpg", "readable.png", np.s_[:280, 15:455]),
    "planet": Figure("planets", "sample_images/science/planet.png", "planet.png"),
    "stars": Figure("stars", "sample_images/science/stars.fits", "sharp.fits"),
    "stack": Figure("stacks", "sample_images/science/filaments.tif", "sharp.tif"),
    "paper": Figure("reproduction", "blurred.png", "restored.png"),
}


def run_commands(page: str, folder: Path) -> None:
    """Run the shell examples of `page` in `folder`, beside copies of the samples and the configs."""
    for name in ("sample_images", "configs"):
        shutil.copytree(DOCS.parent / name, folder / name)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for code in re.findall(r"```sh\n(.*?)```", (DOCS / f"{page}.md").read_text("utf-8"), re.DOTALL):
        subprocess.run(["bash", "-ec", code], cwd=folder, env=environment, check=True)


def displayed(before: np.ndarray, after: np.ndarray) -> list[np.ndarray]:
    """Return both images in 8 bits. Counts get one square-root scale for both, and a stack is projected along z."""
    if before.dtype == np.uint8:
        return [before, after]
    planes = [each.max(axis=0) if each.ndim == 3 else each for each in (before, after)]
    black, white = np.percentile(planes[0], 2), np.percentile(planes[1], 99.7)
    return [np.rint(255 * np.sqrt(((each - black) / (white - black)).clip(0, 1))).astype(np.uint8) for each in planes]


def side_by_side(before: np.ndarray, after: np.ndarray) -> Image.Image:
    """Return two labelled panels. They are enlarged without interpolation, which would look like blur."""
    zoom = max(round(_PANEL_WIDTH / before.shape[1] - 0.1), 1)
    height, width = zoom * before.shape[0], zoom * before.shape[1]
    sheet = Image.new("RGB", (2 * width + 8, height + 26), "white")
    for left, label, pixels in ((0, "Before", before), (width + 8, "After", after)):
        sheet.paste(Image.fromarray(pixels).resize((width, height), Image.Resampling.NEAREST), (left, 26))
        ImageDraw.Draw(sheet).text((left + 2, 3), label, "black", ImageFont.load_default(17))
    return sheet


def draw_review_page(folder: Path) -> None:
    """Take a screenshot of the review page in `folder`, with a box drawn and the loupe on the marked spot."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 960})
        page.goto((folder / "review.html").as_uri())
        page.get_by_placeholder("Find a name").fill("shaken")
        card = page.locator("article:visible").first
        frame = card.locator(".whole").bounding_box()
        page.mouse.move(frame["x"] + 30, frame["y"] + frame["height"] - 30)
        page.mouse.down()
        page.mouse.move(frame["x"] + 220, frame["y"] + frame["height"] - 190)
        page.mouse.up()
        card.locator(".marker").hover()
        page.wait_for_timeout(500)
        box = card.bounding_box()
        clip = {"x": 0, "y": 0, "width": 1100, "height": box["y"] + box["height"] + 8}
        page.screenshot(path=DOCS / "pictures" / "review.jpg", quality=88, clip=clip)


def main() -> None:
    """Write every picture to docs/pictures."""
    with TemporaryDirectory() as scratch:
        for page in {figure.page for figure in FIGURES.values()} | {"review"}:
            run_commands(page, Path(scratch, page))
        for name, (page, *files, crop) in FIGURES.items():
            before, after = displayed(*(read_picture(Path(scratch, page, file)).pixels for file in files))
            side_by_side(before[crop], after[crop]).save(DOCS / "pictures" / f"{name}.jpg", quality=92, subsampling=0)
        draw_review_page(Path(scratch, "review"))


if __name__ == "__main__":
    main()
