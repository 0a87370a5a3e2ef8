"""The examples in the README and the docs run, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from deblur.jobs.request.loading import load_request

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    ]


def shell_examples():
    """All the README's examples, and those of the docs that are not word for word part of one of them."""
    readme = (ROOT / "README.md").read_text("utf-8")
    return [each for each in code_blocks("sh") if "README" in each.id or f"\n{each.values[0]}" not in readme]


@pytest.fixture(autouse=True)
def _beside_the_samples(tmp_path, monkeypatch):
    for folder in ("sample_images", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("code", shell_examples())
def test_shell_example_runs_and_restores_something(code, request, monkeypatch):
    is_readme = "README" in request.node.name
    if is_readme:  # Its install line brings no extras, so they are hidden.
        Path("hidden").mkdir()
        for module in ("astropy", "czifile", "distributed", "liffile", "nd2", "pillow_heif", "rawpy"):
            Path(f"hidden/{module}.py").write_text("raise ModuleNotFoundError")
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path("hidden").resolve()), str(ROOT)]))
    before = set(Path().rglob("*"))
    process = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True, check=False)
    assert process.returncode == 0, process.stderr
    assert set(Path().rglob("*")) > before
    assert "unsolved" not in process.stdout
    assert not re.search(r"^0 restored", process.stderr, re.MULTILINE) or "--skip-existing" in code
    assert not (is_readme and "Warning" in process.stderr)


@pytest.mark.parametrize("name", ["reference", "api"])
def test_a_generated_page_is_current(name):
    command = [sys.executable, "-X", "utf8", "-m", f"docs.generate_{name}"]
    page = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    assert page == (ROOT / "docs" / f"{name}.md").read_bytes(), "run: make reference"


@pytest.mark.parametrize("code", code_blocks("python"))
def test_python_example_meets_its_own_assertions(code):
    assert "assert " in code
    exec(compile(code, "example", "exec"), {"__name__": "example"})


@pytest.mark.parametrize("code", code_blocks("yaml"))
def test_config_example_is_accepted(code):
    Path("example.yaml").write_text(code, "utf-8")
    assert load_request(Path("example.yaml"), {}).settings.kernel is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
