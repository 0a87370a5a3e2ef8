"""A table and a page describe every run that named them."""

import csv
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from deblur.jobs.report import merging
from deblur.jobs.running import restore_file

both_formats = pytest.mark.parametrize("report", ["r.csv", "r.html"])
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and devices")


def rows(path="r.csv"):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def entries(report):
    """Return the name, the outcome and the whole text of each row or card."""
    if report.endswith(".csv"):
        return [(Path(row["input"]).name, row["outcome"], str(row)) for row in rows(report)]
    cards = re.findall(
        r'<article data-outcome="(\w+)".*?title="(.*?)"(.*?)</article>', Path(report).read_text("utf-8"), re.S
    )
    return [(Path(name).name, outcome, text) for outcome, name, text in cards]


def outcomes(report):
    return [(name, outcome) for name, outcome, _ in entries(report)]


@pytest.fixture(autouse=True)
def _photos(picture, _in_a_scratch_folder):
    for seed, name in enumerate("abc"):
        picture(f"in/{name}.png", seed)


ALL_RESTORED = [(f"{name}.png", "restored") for name in "abc"]


@both_formats
def test_resuming_keeps_what_was_recorded_even_in_a_copy(restore, records, report, monkeypatch):
    restore(f"in -o out --report {report}")
    first = entries(report)
    monkeypatch.chdir(shutil.copytree(".", Path.cwd().with_suffix(".copy"), copy_function=shutil.copyfile))
    Path("out/b.png").unlink()
    printed = records(restore(f"in -o out --report {report} --skip-existing --json").stdout)
    assert [each["outcome"] for each in printed] == ["skipped", "restored", "skipped"]
    assert (outcomes(report), entries(report)[::2]) == (ALL_RESTORED, first[::2])


@both_formats
@pytest.mark.parametrize("folder", [".", "reports"])
@pytest.mark.parametrize(
    ("place", "line"),
    [
        (".", "./in/../in/b.png -o out/b.png"),
        (".", "{root}/in/b.png -o link/"),
        ("in", "b.png -o ../out"),
        ("reports", "../in/b.png -o ../out"),
    ],
)
def test_one_picture_again_updates_only_its_entry(restore, monkeypatch, tmp_path, report, folder, place, line):
    Path("reports").mkdir()
    Path("link").symlink_to("out")
    report = str(tmp_path / folder / report)
    restore(f"in -o out --report {report}")
    first = entries(report)
    monkeypatch.chdir(place)
    restore(f"{line.format(root=tmp_path)} --noise 0.05 --report {report}")
    second = entries(report)
    assert (outcomes(report), second[::2]) == (ALL_RESTORED, first[::2])
    assert second[1] != first[1]
    monkeypatch.chdir(tmp_path)
    restore(f"in -o out --skip-existing --report {report}")
    assert entries(report) == second


@both_formats
def test_folders_with_the_same_names_share_a_report(restore, monkeypatch, tmp_path, report):
    for day in ("monday", "tuesday"):
        shutil.copytree(tmp_path / "in", tmp_path / day / "in")
    for day in ("monday", "tuesday", "monday"):
        monkeypatch.chdir(tmp_path / day)
        restore(f"in -o out --report ../{report}")
    assert outcomes(f"../{report}") == ALL_RESTORED * 2


@posix_only
def test_a_command_from_another_folder_runs_in_the_page_s_own(restore, monkeypatch, tmp_path):
    restore("in -o out --report r.html")
    monkeypatch.chdir("in")
    restore("b.png -o ../out --report ../r.html")
    monkeypatch.chdir(tmp_path)
    Path("out/b.png").unlink()
    command = re.search("<code>(.*?)</code>", entries("r.html")[1][2])[1].replace("&amp;", "&")
    subprocess.run(["bash", "-ec", command.replace("deblur", f"{sys.executable} -m deblur")], check=True)
    assert Path("out/b.png").exists()


@both_formats
def test_a_failure_replaces_an_entry_only_if_its_output_is_gone(restore, report):
    restore(f"in -o out --report {report}")
    intact = Path("in/a.png").read_bytes()
    for name in "ab":
        os.truncate(f"in/{name}.png", 9)
    Path("out/b.png").unlink()
    restore(f"in -o out --report {report}", code=1)
    assert [outcome for _, outcome in outcomes(report)] == ["restored", "failed", "restored"]
    assert all(words in entries(report)[0][2] for words in ("a later run failed", "gaussian:std=1"))
    for name in "ab":
        Path(f"in/{name}.png").write_bytes(intact)
    restore(f"in -o out --report {report}")
    assert (outcomes(report), "failed" in str(entries(report))) == (ALL_RESTORED, False)


@both_formats
@pytest.mark.parametrize("seconds", [-1e9, 1e9], ids=["appended", "rewritten"])
def test_each_picture_is_saved_as_it_ends(restore, monkeypatch, report, seconds):
    seen, real = [], restore_file.restore_file

    def noting_saved_entries(*arguments):
        seen.append([name for name, outcome in outcomes(report) if outcome == "restored"] if seen else [])
        return real(*arguments)

    monkeypatch.setattr(merging, "_REWRITING_SECONDS", seconds)
    monkeypatch.setattr(restore_file, "restore_file", noting_saved_entries)
    restore(f"in -o out -j 1 --report {report}")
    assert (seen, outcomes(report)) == ([[], ["a.png"], ["a.png", "b.png"]], ALL_RESTORED)


@posix_only
@both_formats
def test_a_killed_batch_is_resumed_to_a_complete_report(picture, start, wait_until, contents, report):
    for index in range(150):
        picture(f"many/{index:03}.png", index, shape=(16, 16))
    solve = "--kernel gaussian:std=1 --sigma 0.01 --iterations 3"  # A stated sigma skips the automatic choices.
    line = f"deblur restore many -o out -j 2 {solve} --report {report} --skip-existing"
    process = start(line)
    wait_until(lambda: len(list(Path("out").glob("[0-9]*.png"))) >= 60)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    finished = {path.name for path in Path("out").glob("[0-9]*.png") if not any(Path("out").glob(f".{path.name}.*"))}
    assert len(finished) >= 57
    assert finished <= {name for name, outcome in outcomes(report) if outcome == "restored"}
    assert start(line).wait() == 0
    assert outcomes(report) == [(f"{index:03}.png", "restored") for index in range(150)]
    assert len(contents("out")) == 150


@both_formats
def test_a_picture_that_missed_the_report_is_done_again(restore, monkeypatch, report):
    with monkeypatch.context() as fault:
        fault.setattr(merging.Report, "add", lambda *_: sys.exit(137))
        restore(f"in -o out -j 1 --report {report}", code=137)
    assert Path("out/a.png").exists()
    restore(f"in -o out --skip-existing --report {report}")
    assert outcomes(report) == ALL_RESTORED


@both_formats
def test_another_file_in_its_place_is_backed_up(restore, report):
    for text, backup in (("name,age\nAda,36\n", f"{report}.bak"), ("<html>mine</html>", f"{report}.2.bak")):
        Path(report).write_text(text)
        assert backup in restore(f"in -o out --report {report}").stderr
        assert (Path(backup).read_text(), outcomes(report)) == (text, ALL_RESTORED)


@pytest.mark.parametrize("lost", [30, 200])
def test_a_table_that_was_cut_short_keeps_its_whole_rows(restore, lost):
    restore("in -o out --report r.csv")
    first = entries("r.csv")
    os.truncate("r.csv", Path("r.csv").stat().st_size - lost)
    assert "r.csv.bak" in restore("in -o out --skip-existing --report r.csv").stderr
    assert (entries("r.csv")[:2], outcomes("r.csv")[2:]) == (first[:2], [("c.png", "skipped")])


@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-8-sig", ";"), ("utf-16", "\t"), ("utf-8-sig", ",")])
def test_a_table_from_a_spreadsheet_loses_nothing(restore, encoding, delimiter):
    restore("in -o out --report r.csv")
    first = [{"note": f"=très; {number}"} | row | {"snr_db": "-1.5"} for number, row in enumerate(rows())]
    with Path("r.csv").open("w", newline="", encoding=encoding) as stream:
        writer = csv.DictWriter(stream, list(first[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows([*(row | {"snr_db": "-1,5"} for row in first), {"note": "total"}])
    restore("in/b.png -o out --report r.csv")
    assert rows()[:3:2] == first[::2]
    assert [row["note"] for row in rows()] == [*(row["note"] for row in first), "total"]
    assert rows()[1]["snr_db"] == ""


@posix_only
def test_a_stream_gets_the_table_once(start):
    line = "deblur restore in -o out --kernel box:size=2 --iterations 2 --quiet --report /dev/stdout"
    text = start(line, stdout=subprocess.PIPE).communicate()[0]
    assert [(Path(row["input"]).name, row["outcome"]) for row in csv.DictReader(text.splitlines())] == ALL_RESTORED


@both_formats
def test_paths_keep_their_folder_after_the_inputs_are_moved_away(picture, restore, report):
    for name in "xy":
        picture(f"{name}.png")
        restore(f"{name}.png -o sharp/ --report sharp/{report}")
        Path(f"{name}.png").rename(f"in/{name}.png")
    text = Path("sharp", report).read_text("utf-8")
    assert ("sharp/y.png" in text, "../y.png,y.png" in text) == (True, False)


def test_rows_that_the_user_wrote_are_backed_up_if_they_cannot_all_stay(restore):
    Path("r.csv").write_text(text := "input,output,status\nscan.png,,to do\nscan.png,,later\n")
    assert "r.csv.bak" in restore("in -o out --report r.csv").stderr
    assert Path("r.csv.bak").read_text() == text


def test_a_note_is_backed_up_if_one_row_replaces_two(restore):
    for folder in ("one", "two"):
        restore(f"in/a.png -o {folder}/ --report r.csv")
    lines = Path("r.csv").read_text().splitlines()
    Path("r.csv").write_text(
        "".join(f"{line},{note}\n" for line, note in zip(lines, ["note", "1st", "2nd"], strict=True))
    )
    for folder in ("one", "two"):
        shutil.rmtree(folder)
    restore("in/a.png -o three/ --report r.csv")
    assert [[row["note"] for row in rows(name)] for name in ("r.csv", "r.csv.bak")] == [["1st"], ["1st", "2nd"]]


def test_a_batch_may_name_its_side_files_after_a_picture_elsewhere(picture, restore):
    picture("preview.png")
    before = Path("preview.png").read_bytes()
    restore("in -o out --preview preview.png")
    assert (Path("preview.png").read_bytes(), Path("a.png.preview.png").exists()) == (before, True)
