import errno
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from deblur.errors import DeblurError
from deblur.io import atomic
from deblur.io.atomic import atomic_path, write_bytes, write_text
from deblur.io.images import is_image


@pytest.mark.parametrize(
    ("failure", "expected_error"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), DeblurError)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure, expected_error):
    target = tmp_path / "a.png"
    target.write_bytes(b"old")
    with pytest.raises(expected_error) as caught, atomic_path(target) as temporary:
        temporary.write_bytes(b"half")
        assert temporary.name.startswith(".") and not is_image(temporary)
        raise failure
    assert expected_error is KeyboardInterrupt or str(caught.value) == f"cannot write {target}: No space"
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == b"old"


def test_a_short_write_by_numpy_suggests_a_full_disk(tmp_path):
    with pytest.raises(DeblurError, match="disk full"), atomic_path(tmp_path / "a.tif"):
        raise OSError("480000 requested and 19808 written")


def test_temporary_files_of_killed_runs_do_not_pile_up(tmp_path):
    script = "import os, sys\nfrom deblur.io.atomic import atomic_path\nwith atomic_path(sys.argv[1]): os._exit(9)"
    target = tmp_path / "a.png"
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script, target], check=False)
    assert len(list(tmp_path.iterdir())) == 1 and not target.exists()
    write_bytes(target, b"new")
    assert list(tmp_path.iterdir()) == [target]


def test_writers_of_one_file_do_not_mix(tmp_path):
    target = tmp_path / "a"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda byte: write_bytes(target, bytes([byte]) * 10_000), range(40)))
    data = target.read_bytes()
    assert data == data[:1] * 10_000
    assert list(tmp_path.iterdir()) == [target]


def test_modes_are_those_of_an_ordinary_write(tmp_path):
    (tmp_path / "plain").write_text("")
    target = tmp_path / ("é" * 120)
    write_text(target, "σ")
    assert target.stat().st_mode == (tmp_path / "plain").stat().st_mode
    target.chmod(0o600)
    write_text(target, "ε")
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert target.read_bytes() == "ε".encode()


def test_links_and_pipes_are_written_through(tmp_path):
    link, pipe = tmp_path / "link", tmp_path / "pipe"
    link.symlink_to("real")
    write_text(link, "x")
    assert link.is_symlink() and (tmp_path / "real").read_text() == "x"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "y")
    assert pipe.is_fifo() and os.read(reader, 9) == b"y"
    os.close(reader)


@pytest.mark.parametrize(("name", "cause"), [("missing/a", "folder does not exist"), (".", "is a folder")])
def test_an_impossible_target_is_named(tmp_path, name, cause):
    with pytest.raises(DeblurError, match=cause):
        write_text(tmp_path / name, "")


def test_an_abandoned_file_is_removed_where_open_files_cannot_be(tmp_path, monkeypatch):
    opened, path_open, unlink = [], Path.open, Path.unlink

    def unlink_as_windows_does(path):
        if any(not stream.closed for stream in opened):
            raise PermissionError
        unlink(path)

    (abandoned := tmp_path / "left.part").touch()
    monkeypatch.setattr(Path, "open", lambda *arguments: opened.append(path_open(*arguments)) or opened[-1])
    monkeypatch.setattr(Path, "unlink", unlink_as_windows_does)
    monkeypatch.setattr("sys.platform", "win32")
    atomic._remove_if_abandoned(abandoned)
    assert not abandoned.exists()
