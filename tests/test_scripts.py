"""The shell scripts, in a scratch checkout whose environment is a stand-in."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need bash")


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def clone(tmp_path):
    for name in ".ci/python", "tests/run.sh", "run_demo.sh", "pyproject.toml":
        (tmp_path / "a clone" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "a clone" / name)
    return tmp_path / "a clone"


def run(command, cwd, **variables):
    env = {name: value for name, value in os.environ.items() if name != "PYTHON"} | variables
    return subprocess.run(["bash", command], cwd=cwd, env=env, capture_output=True, text=True)


def test_cdpath_links_and_an_old_readlink(clone, tmp_path):
    script(clone / ".venv/bin/python", '[ "$1" = -c ] || echo "$@"')
    script(clone / ".venv/bin/pip", "")
    assert run("tests/run.sh", clone, CDPATH=".").stdout == "-m pytest -n auto --dist worksteal\n"
    old = f'[ "$1" = -f ] && exit 1; exec {shutil.which("readlink")} "$@"'
    path = f"{script(tmp_path / 'bin/readlink', old).parent}:{os.environ['PATH']}"
    (tmp_path / "bin/first").symlink_to("../a clone/run_demo.sh")
    (tmp_path / "second").symlink_to(tmp_path / "bin/first")
    assert run("second", tmp_path, CDPATH=".", PATH=path).stdout == "-P -m pkf\n"


def test_a_python_that_will_not_do_is_one_line(clone, tmp_path):
    bare = script(
        tmp_path / "bare", f'case "$2" in *ensurepip*) exit 1;; esac; {sys.executable} "$@"'
    )
    for python, message in ("pyhton3", "PYTHON=pyhton3 is not"), (bare, "apt install python3."):
        done = run("run_demo.sh", clone, PYTHON=str(python))
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert message in done.stderr
        assert not (clone / ".venv").exists()
