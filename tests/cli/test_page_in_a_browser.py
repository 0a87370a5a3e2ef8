import io
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from deblur.jobs.running import series

NAME = "<img src=x onerror=alert(1)>&'.png"
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)

SRGB_PRIMARIES = 0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1
NO_BROWSER = "the review page's tests need Chromium or Chrome on PATH: install it, as by `apt install chromium`"

pytestmark = [
    pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason=NO_BROWSER),
    pytest.mark.skipif(sys.platform == "win32", reason="needs file names that Windows forbids"),
]


@pytest.fixture(scope="module")
def browser():
    assert CHROMIUM, "CI must install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def open_page(browser):
    """Open a review page. Any console message, dialog or request outside its own files fails the test."""
    problems, requests, pages = [], [], []

    def open_page(path="r.html", **options):
        pages.append(page := browser.new_page(**options))
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda problem: problems.append(problem))
        own_files = Path(path).with_suffix("").resolve().as_uri()
        page.on("request", lambda request: requests.append(request.url.startswith(own_files)))
        page.goto(Path(path).resolve().as_uri())
        page.wait_for_function("() => document.querySelector('img').naturalWidth > 0")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert problems == []
    assert len(requests) > 1
    assert all(requests)


@pytest.fixture
def visit(open_page, picture, restore):
    """Open the page of a small batch."""
    for seed, name in enumerate([NAME, "b.png", "c.png", "done.png"]):
        picture(f"in/{name}", seed, shape=(200, 336))
    picture("out/done.png")
    Path(f"in/z{NAME}").touch()
    restore("in -o out -j 1 --skip-existing --no-refine --report", "out/a #1?.html", code=1)
    return lambda **options: open_page("out/a #1?.html", **options)


@pytest.fixture
def stand_in(monkeypatch):
    """Replace the slow restoration by one that inverts the picture and has the given fields. Return its requests."""
    real, requests = series.restore_as, []

    def stand_in(*fields):
        remaining = list(fields)

        def restore_as(dtype, image, settings, *arguments, **keywords):
            requests.append((image, settings))
            quick = settings.updated({"kernel": "box:size=2", "iterations": 1, "refine": False, "local_check": False})
            result = real(dtype, image[:16, :16], quick, *arguments, **keywords)
            return replace(result, image=255 - image, **(remaining.pop(0) if remaining else {}))

        monkeypatch.setattr(series, "restore_as", restore_as)
        return requests

    return stand_in


def screenshot(page, mode="L"):
    return np.asarray(Image.open(io.BytesIO(page.screenshot())).convert(mode), float)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def on_screen(page, x_share, y_share):
    whole = page.locator(".whole").first.bounding_box()
    return whole["x"] + x_share * whole["width"], whole["y"] + y_share * whole["height"]


def test_names_stay_text_and_the_slider_wipes_between_the_files(visit):
    page = visit()
    expect(page.locator("h2")).to_have_text([NAME, "b.png", "c.png", "done.png", f"z{NAME}"])
    expect(page.locator(".error")).to_contain_text(f"z{NAME}: the file is empty")
    left, top = map(int, page.locator(".side figcaption").first.inner_text().split("at ")[1].split(" of")[0].split(","))
    crop = page.locator(".crop").first.bounding_box()
    x, y = round(crop["x"]), round(crop["y"])
    for share, folder in ((0.98, "in"), (0.02, "out")):
        drag(page, on_screen(page, 0.5, 0.2), on_screen(page, share, 0.2))
        shown = screenshot(page)[y:, x:]
        stored = np.asarray(Image.open(Path(folder, NAME)))[top:, left:]
        # The crop's position on the screen is rounded, so it may be off by a pixel.
        shifted = [shown[20 + dy : 180 + dy, 40 + dx : 280 + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1)]
        assert min(np.abs(each - stored[20:180, 40:280]).mean() for each in shifted) < 2  # The two files differ by 8.


def test_filters_and_keys(visit):
    page = visit()
    shown, focused = page.locator("article:visible h2"), page.locator("article:focus h2")
    page.get_by_role("button", name="1 failed").click()
    expect(shown).to_have_text([f"z{NAME}"])
    page.keyboard.press("1")
    expect(shown).to_have_text([NAME, "b.png", "c.png"])
    for key, name in [("j", NAME), ("ArrowDown", "b.png"), ("j", "c.png"), ("j", "c.png"), ("ArrowUp", "b.png")]:
        page.keyboard.press(key)
        expect(focused).to_have_text(name)
        expect(focused).to_be_in_viewport()
    for key, value in [("ArrowLeft", "40"), ("Space", "100"), ("Space", "0")]:
        page.keyboard.press(key)
        expect(page.locator("article:focus input").first).to_have_value(value)
    page.keyboard.press("g")
    expect(page.locator("article input:visible")).to_have_count(0)
    page.locator("article").nth(2).click()
    expect(focused).to_have_text("c.png")
    page.keyboard.type("0/DONE")
    expect(shown).to_have_text(["done.png"])


def test_the_page_fits_a_phone_and_follows_the_dark_theme(visit):
    page = visit(viewport={"width": 320, "height": 640}, color_scheme="dark", has_touch=True)
    assert page.evaluate("() => document.documentElement.scrollWidth") == 320
    assert all(each.bounding_box()["width"] < 320 for each in page.locator(".pair").all())

    def brightness():
        return screenshot(page)[2, 2]

    assert brightness() < 40
    page.locator("#theme").tap()
    assert brightness() > 220


def test_cards_that_a_killed_run_appended_take_their_places(browser, picture, restore, monkeypatch):
    for seed, name in enumerate("abc"):
        picture(f"in/{name}.png", seed)
    os.truncate("in/b.png", 9)
    monkeypatch.setattr("deblur.jobs.report.merging._REWRITING_SECONDS", -1e9)
    monkeypatch.setattr("deblur.jobs.report.merging.Report.close", lambda _: None)
    restore("in -o out -j 1 --report r.html", code=1)
    assert Path("r.html").read_text("utf-8").count("<article") == 5
    with browser.new_page() as page:
        page.goto(Path("r.html").resolve().as_uri())
        expect(page.locator("main > article h2")).to_have_text(["a.png", "b.png", "c.png"])
        expect(page.locator(".badge")).to_have_text(["restored", "failed", "restored"])
        expect(page.locator("[data-filter]")).to_have_text(["3 in all", "2 restored", "1 failed"])


def test_the_loupe_shows_both_pictures_at_full_size_even_where_four_tiles_meet(picture, run, stand_in, open_page):
    pixels = picture("a.png", shape=(2400, 3000))
    stand_in({"least_trusted_spot": (2050, 2040)})
    run("restore a.png --report r.html")
    page = open_page()
    ring = page.locator(".marker").bounding_box()
    for pointer, (x, y) in [(on_screen(page, 0.1, 0.25), (300, 600)), ((ring["x"] + 17, ring["y"] + 17), (2050, 2040))]:
        page.mouse.move(*pointer)
        place = [int(each) for each in page.locator("#loupe small").inner_text().split("at ")[1].split(",")]
        assert place == pytest.approx([x, y], abs=7)  # A pixel of the screen covers five of the picture.
        expected = pixels[place[1] - 60 : place[1] + 60, place[0] - 100 : place[0] + 100]
        for pane, shown in zip(page.locator("#loupe div").all(), (expected, 255 - expected), strict=True):
            left, top = (int(pane.bounding_box()[axis]) for axis in "xy")
            errors = (np.abs(screenshot(page)[top + 40 : top + 160, left + 20 : left + 220] - shown) for _ in range(20))
            assert any(error.mean() < 1.5 for error in errors)  # The tiles take a moment to load.
    page.mouse.move(5, 5)
    expect(page.locator("#loupe")).to_be_hidden()
    page.locator(".marker").press("Enter")
    expect(page.locator("#loupe")).to_be_visible()


@pytest.mark.parametrize("orientation", [1, 6, 7])
def test_a_box_on_a_turned_and_reduced_picture_selects_what_it_surrounds(run, stand_in, open_page, orientation):
    stored = np.zeros((1500, 2400), np.uint8)
    stored[200:500, 300:900] = 255
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(stored).save("a.jpg", exif=exif)
    requests = stand_in()
    run("restore a.jpg --report r.html")
    page = open_page()
    page.keyboard.press("Space")  # Only the input shows.
    (left, top), (right, bottom) = (map(int, on_screen(page, share, share)) for share in (0.06, 0.94))
    is_white = screenshot(page)[top:bottom, left:right] > 200
    rows, columns = (np.flatnonzero(is_white.sum(axis) > 40).tolist() for axis in (1, 0))
    drag(page, (left + columns[-1] + 1, top + rows[-1] + 1), (left + columns[0], top + rows[0]))
    run(page.locator(".command code").inner_text().removeprefix("deblur"))
    image, settings = requests[-1]
    x, y, width, height = settings.region
    assert (width, height) == pytest.approx((600, 300) if orientation == 1 else (300, 600), abs=11)
    assert image[y : y + height, x : x + width].mean() > 240


def test_a_changed_command_updates_its_card_and_no_other(picture, run, stand_in, open_page):
    for seed, name in enumerate("ab"):
        picture(f"in/{name}.png", seed, shape=(200, 320))
    Path("my.yaml").write_text("region: 0,0,64,64")
    requests = stand_in(*({"predicted_gain_db": gain} for gain in (1.0, 2.0, 1.5)))
    run("restore in -o out -j 1 -c my.yaml --strength 3 --report r.html")
    page = open_page()
    card = page.locator("article").first
    command = "deblur restore in/a.png -o out/a.png --config my.yaml --report r.html"
    page.mouse.click(*on_screen(page, 0.8, 0.8))  # A click draws no box, and nor does a drag of the slider.
    drag(page, on_screen(page, 0.5, 0.5), on_screen(page, 0.7, 0.7))
    expect(card.locator("input").first).to_have_value("70")
    expect(card.locator("code")).to_have_text(f"{command} --strength 3")
    drag(page, on_screen(page, 0.25, 0.5), on_screen(page, 1.2, -0.1))  # A box ends at the picture's edges.
    expect(card.locator("code")).to_have_text(f"{command} --region 80,0,240,100 --strength 3")
    card.get_by_role("button", name="Clear the box").click()
    card.get_by_label("Strength").click()
    for key in ("Home", "ArrowDown", "Enter", "ArrowDown"):  # After the choice, an arrow moves to another card.
        page.keyboard.press(key)
    run(card.locator("code").inner_text().removeprefix("deblur"))
    assert (requests[-1][1].region, requests[-1][1].strength) == (None, 0.5)
    page.reload()
    expect(page.locator("dd", has_text="dB")).to_have_text(["+1.5 dB", "+2.0 dB"])
    expect(card.get_by_label("Strength")).to_have_value("0.5")


def test_doubtful_results_come_first(picture, run, stand_in, open_page):
    for name in "abcde":
        picture(f"in/{name}.png")
    stand_in(*({"predicted_gain_db": gain} for gain in (10.0, None, 2.0, -0.5, None)))
    run("restore in -o out -j 1 --report r.html")
    page = open_page()
    expect(page.locator("h2")).to_have_text([f"{name}.png" for name in "dcabe"])
    page.keyboard.type("jj")
    expect(page.locator("article:focus h2")).to_have_text("c.png")
    page.get_by_label("Order").select_option(label="Input order")
    expect(page.locator("h2")).to_have_text([f"{name}.png" for name in "abcde"])


def test_a_picture_keeps_its_colours(run, stand_in, open_page):
    linear = imagecodecs.cms_profile("rgb", whitepoint=(0.3127, 0.329, 1), primaries=SRGB_PRIMARIES, gamma=1.0)
    Image.new("RGB", (64, 64), (128, 55, 13)).save("a.png", icc_profile=linear)
    stand_in()
    run("restore a.png --report r.html")
    page = open_page()
    x, y = map(int, on_screen(page, 0.2, 0.8))
    assert screenshot(page, "RGB")[y, x] == pytest.approx([188, 128, 64], abs=4)  # This is sRGB's curve of the values.
