import io
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

NAME = "<img src=x onerror=alert(1)>&'.png"
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not (CHROMIUM or os.environ.get("CI")), reason="needs Chromium, and odd file names"
)


@pytest.fixture(scope="module")
def browser():
    assert CHROMIUM, "CI must install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser, picture, restore):
    """Open the page of a small batch. Any console message, dialog or request outside its own files fails the test."""
    for seed, name in enumerate([NAME, "b.png", "c.png", "done.png"]):
        picture(f"in/{name}", seed, shape=(200, 336))
    picture("out/done.png")
    Path(f"in/z{NAME}").touch()
    restore("in -o out -j 1 --skip-existing --no-refine --report", "out/a #1?.html", code=1)
    problems, requests, pages = [], [], []

    def visit(**options):
        pages.append(page := browser.new_page(**options))
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path("out/a #1?.html").resolve().as_uri())
        page.wait_for_function("() => document.querySelector('img').naturalWidth > 0")
        return page

    yield visit
    for page in pages:
        page.close()
    assert problems == []
    assert len(requests) > 2
    assert all(url.startswith(Path("out/a #1?").resolve().as_uri()) for url in requests)


def test_names_stay_text_and_the_slider_wipes_between_the_files(visit):
    page = visit()
    expect(page.locator("h2")).to_have_text([NAME, "b.png", "c.png", "done.png", f"z{NAME}"])
    expect(page.locator(".error")).to_contain_text(f"z{NAME}: the file is empty")
    left, top = map(int, page.locator(".side figcaption").first.inner_text().split("at ")[1].split(" of")[0].split(","))
    crop, whole = (page.locator(kind).first.bounding_box() for kind in (".crop", ".whole"))
    x, y = round(crop["x"]), round(crop["y"])
    for share, folder in ((0.98, "in"), (0.02, "out")):
        page.mouse.move(whole["x"] + whole["width"] / 2, whole["y"] + 50)
        page.mouse.down()
        page.mouse.move(whole["x"] + share * whole["width"], whole["y"] + 50)
        page.mouse.up()
        shown = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("L"), float)[y:, x:]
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
        return Image.open(io.BytesIO(page.screenshot())).convert("L").getpixel((2, 2))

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
