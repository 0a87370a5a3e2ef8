"""The files that `--report NAME.html` writes. test_page_in_a_browser.py tests how the page behaves."""

import html
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pytest

from deblur.jobs.running import series

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a POSIX shell")
REPORT = "--report out/r.html"


def find_in_page(pattern, page="out/r.html"):
    return [html.unescape(each) for each in re.findall(pattern, Path(page).read_text("utf-8"))]


def outcomes():
    return find_in_page(r'<article data-outcome="(\w+)"')


def shown_thumbnails():
    return {Path("out", unquote(name)) for name in find_in_page(r'<img [^>]*src="([^"]+)"')}


def stored_thumbnails():
    return {path for path in Path("out/r_files").iterdir() if path.suffix != ".json"}


@pytest.fixture
def photos(picture):
    for seed, name in enumerate("abc"):
        picture(f"in/{name}.png", seed)


def test_the_summary_the_records_and_the_page_tell_all_outcomes_apart(picture, restore, records, monkeypatch):
    for name in "abcdef":
        picture(f"in/{name}.png")
    picture("out/e.png")
    os.truncate("in/f.png", 9)
    forced_outcomes = iter([("restored", 1.0), ("partial", 0.25), ("sharp", 0.0), ("unsolved", 0.0)])
    real = series.restore_as

    def with_forced_outcome(*arguments, **keywords):
        outcome, share = next(forced_outcomes)
        return replace(real(*arguments, **keywords), outcome=outcome, restored_share=share, predicted_gain_db=2.34)

    monkeypatch.setattr(series, "restore_as", with_forced_outcome)
    result = restore(f"in -o out -j 1 --skip-existing --json {REPORT}", code=1)
    totals = "1 restored, 1 restored in part, 1 already sharp, 1 blurred but unsolved, 1 skipped, 1 failed in "
    assert result.stderr.splitlines()[-1].startswith(totals)
    printed = records(result.stdout)
    assert outcomes() == [each["outcome"] for each in printed]
    assert outcomes() == ["restored", "partial", "sharp", "unsolved", "skipped", "failed"]
    assert [each["status"] for each in printed] == [*["restored"] * 4, "skipped", "failed"]
    assert [each["restored_share"] for each in printed] == [1, 0.25, 0, 0, None, None]
    assert "25 % of the frame" in find_in_page("<dd>(.*?)</dd>")
    assert [each["predicted_gain_db"] for each in printed] == [*[2.34] * 4, None, None]
    assert find_in_page("Predicted gain</dt><dd>(.*?)</dd>") == ["+2.3 dB"] * 2


def test_workers_give_the_same_thumbnails(photos, restore):
    restore(f"in -o out -j 1 {REPORT}")
    from_one_process = {path: path.read_bytes() for path in shown_thumbnails()}
    for path in from_one_process:
        path.unlink()
    restore(f"in -o out -j 2 {REPORT}")
    assert {path: path.read_bytes() for path in shown_thumbnails()} == from_one_process
    assert len(from_one_process) == 3 + 3 + 1  # The three cards share one picture of the kernel.


def test_a_later_run_does_not_take_thumbnails_for_inputs(photos, restore):
    restore("in --report in/r.html")
    assert restore("in -r -o again").stderr.startswith("3 restored in")


def test_a_new_page_removes_its_old_thumbnails_and_nothing_else(photos, restore, picture):
    restore(f"in -o out {REPORT}")
    picture("out/r_files/mine.deblurred.png")
    first = shown_thumbnails()
    restore(f"in/a.png -o out --noise 0.05 {REPORT}")
    assert stored_thumbnails() == shown_thumbnails() | {Path("out/r_files/mine.deblurred.png")}
    assert (len(shown_thumbnails()), len(first - shown_thumbnails())) == (7, 1)


def test_a_resumed_run_still_shows_what_it_skips(photos, restore, picture):
    restore(f"in -o out {REPORT}")
    first = shown_thumbnails()
    Path("out/c.png").unlink()
    for _ in range(2):
        restore(f"in -o out --skip-existing {REPORT}")
        assert (outcomes(), shown_thumbnails(), stored_thumbnails()) == (["restored"] * 3, first, first)
    picture("out/a.png", seed=9, shape=(8, 8))  # The output no longer matches its thumbnails.
    restore(f"in -o out --skip-existing {REPORT}")
    assert (outcomes()[0], len(first - shown_thumbnails())) == ("skipped", 2)


@pytest.mark.parametrize("damage", ["", "[1]", "null", '{"a": '])
def test_a_damaged_index_loses_only_the_thumbnails(photos, restore, damage):
    restore(f"in -o out {REPORT}")
    Path("out/r_files/index.deblurred.json").write_text(damage)
    restore(f"in -o out --skip-existing {REPORT}")
    assert (outcomes(), shown_thumbnails()) == (["restored"] * 3, set())
    assert find_in_page("<dt>Blur</dt><dd>(.*?)</dd>") == ["gaussian:std=1"] * 3


@pytest.mark.parametrize("line", ["r_files -o out", "in -o r_files", "in -o out --preview r_files/p.png"])
def test_the_folder_of_thumbnails_may_have_no_other_role(photos, picture, refused, line):
    picture("r_files/a.png")
    assert "r_files, which is in use" in refused(f"restore {line} --report r.html")


@posix_only
def test_each_command_repeats_its_picture_whatever_the_name(picture, run, contents):
    names = ["-dash.png", "a b;$(touch x)'!.png", os.fsdecode(b"line\r\nbreak\xff\\'.png")]
    for seed, name in enumerate(names):
        picture(name, seed)
    Path("my.yaml").write_text("iterations: 2")
    run("restore . -o out -c my.yaml --kernel disk:radius=2 --no-refine --offset -1 --depth 16 --report r.html")
    made = contents("out")
    for name in made:
        Path("out", name).unlink()
    commands = find_in_page("<code>(deblur restore .*?)</code>", "r.html")
    subprocess.run(["bash", "-ec", "\n".join(f"{sys.executable} -m {each}" for each in commands)], check=True)
    assert (contents("out"), len(made)) == (made, 3)


@posix_only
def test_an_interrupted_run_leaves_its_page(picture, start):
    picture("in/a.png")
    Path("in/b.png").touch()
    os.mkfifo("stuck.png")  # Reading this never ends.
    process = start(f"deblur restore in stuck.png -o out -j 1 --kernel box:size=2 --iterations 2 {REPORT}")
    assert "b.png" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert outcomes() == ["restored", "failed", "waiting"]
    assert shown_thumbnails() == stored_thumbnails()
    assert "not reached" in find_in_page('"badge">(.*?)<')


def test_a_sharp_picture_is_no_cause_for_a_warning(picture, run, records):
    picture("a.png", shape=(256, 256), blur=0.4)
    result = run(f"restore a.png -o out/ --json {REPORT}")
    [record] = records(result.stdout)
    assert (record["outcome"], result.stderr, find_in_page('class="note')) == ("sharp", "", [])
    assert record["warnings"][0].startswith("no blur found")  # Scripts for release 0.1 have no other sign of it.


@pytest.mark.parametrize(
    ("flags", "offers"),
    [("", [True, True]), ("--kernel box:size=2", [True, False]), ("--kernel box:size=2 --sigma 0.01", [False, False])],
)
def test_a_card_offers_only_the_controls_that_have_an_effect(picture, run, flags, offers):
    picture("a.png")
    run(f"restore a.png -o out/ {flags} {REPORT}")
    assert [bool(find_in_page(each)) for each in ("<label>Strength", 'class="region-hint"')] == offers
