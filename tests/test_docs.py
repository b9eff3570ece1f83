"""The documentation runs as written."""

import re
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import matplotlib
import nbclient
import nbformat
import pytest
from commands import make_clip
from matplotlib import pyplot

import pkf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


# imageio leaves its pipes to the garbage collector if ffmpeg ends first. Users are not shown that.
@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning:imageio.plugins.ffmpeg")
@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in text(p)], ids=lambda p: p.name)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    if page.name == "video.md":
        make_clip(tmp_path / "waves.mp4", source="color=gray:size=96x64:d=3,noise=alls=30:allf=t")
    code = "".join(re.findall(r"```python\n(.*?)```", text(page), flags=re.S))
    printed = []
    exec(code, {"print": lambda *values: printed.append(values[0])})
    pyplot.close("all")
    comments = re.findall(r"^print\(.*?(?:# ([\d.]+))?$", code, flags=re.M)
    for value, comment in zip(printed, comments, strict=True):
        assert not comment or f"{value:.3f}" == comment


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text(page)):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(target).lower(), re.M)
                headings = [re.sub("['()]", "", heading) for heading in headings]
                assert anchor.replace("-", " ") in headings, f"{page.name} links to #{anchor}"


def test_the_reference_names_every_export():
    page = text(ROOT / "docs/reference.md")
    assert [name for name in pkf.__all__ if not re.search(rf"`{name}[(`]", page)] == []


def test_the_tracking_picture_is_drawn(tmp_path):
    script = ROOT / "docs/tracking.py"
    done = subprocess.run([sys.executable, script, tmp_path / "a.png"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert iio.imread(tmp_path / "a.png").shape == iio.imread(script.with_suffix(".png")).shape


def test_the_tutorial_runs_without_warnings(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")  # as on many servers; its figures must still show
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=ROOT, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    assert not [o.text for o in outputs if o.get("name") == "stderr" and "Warning" in o.text]
