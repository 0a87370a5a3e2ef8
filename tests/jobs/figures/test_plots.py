import numpy as np
import pytest
from PIL import Image

from deblur.jobs.figures import plots

ODD_NAME = "_$\\nonsense{$ \udcff 写真\t" + "x" * 200


@pytest.fixture(autouse=True)
def low_resolution(monkeypatch):
    monkeypatch.setattr(plots, "_DPI", 40)


def test_pictures_share_their_black_and_white_levels(tmp_path):
    pictures = [(ODD_NAME, np.full((3, 8, 9), level, np.uint8)) for level in (60, 180)]
    plots.draw_pictures(tmp_path / "a.png", ODD_NAME, pictures, "ZYX")
    sheet = np.asarray(Image.open(tmp_path / "a.png").convert("L"))
    height, width = sheet.shape
    assert sheet[height // 2, [width // 4, 3 * width // 4]].tolist() == [60, 180]


@pytest.mark.filterwarnings("error")
def test_any_name_is_drawn_as_plain_text(tmp_path):
    plots.draw_curves(
        tmp_path / "a.pdf", ODD_NAME, "SNR", [("q", [(ODD_NAME, [1, 2, np.inf]), ("one", [1]), ("none", [])])]
    )
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
