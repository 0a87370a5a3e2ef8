import json
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from PIL import Image

import deblur
from deblur.jobs.running import restore_file

LIST_IMPORTS = """
import json, sys
from pathlib import Path
from deblur.io import formats
from deblur.jobs import pipes
from deblur.jobs.running import restore_file, run
source = Path(sys.argv[1])
formats.by_suffix(source.suffix).codec()
before = set(sys.modules)
restore_file.import_restoration() if sys.argv[2] == "restoration" else pipes.load(source, 10**6, Path("out.tif"))
print(json.dumps(list(set(sys.modules) - before)))
"""


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_the_read_and_the_restoration_that_loads_beside_it_import_nothing_in_common(tmp_path, suffix):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.zeros((8, 9, 3), np.uint8)).save(source := tmp_path / f"a{suffix}", exif=exif, dpi=(300, 300))
    by_restoration, by_read = (
        set(json.loads(subprocess.check_output([sys.executable, "-c", LIST_IMPORTS, source, part])))
        for part in ("restoration", "read")
    )
    assert "scipy.fft" in by_restoration
    assert not {name for name in by_read & by_restoration if "cython" not in name}  # Cython's are not imported.


@pytest.mark.parametrize(("content", "threads"), [("JPEG", 2), ("PNG", 2), ("WEBP", 1), ("TIFF", 1)])
def test_the_content_and_not_the_name_decides_whether_imports_run_beside_the_read(
    tmp_path, monkeypatch, content, threads
):
    asked = []
    monkeypatch.setattr(restore_file, "_MIN_BYTES_TO_OVERLAP", 0)
    monkeypatch.setattr(restore_file, "prepared_meanwhile", lambda _, workers: nullcontext(asked.append(workers)))
    Image.new("RGB", (20, 16)).save(tmp_path / "a.jpg", content)
    deblur.restore_files(tmp_path / "a.jpg", kernel="gaussian:std=1", jobs=2)
    assert asked == [threads]
