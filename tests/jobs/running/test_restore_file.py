import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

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
