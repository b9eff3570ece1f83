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
    for name in ".ci/python", "tests/run.sh", "run_demo.sh", "pyproject.toml", ".gitattributes":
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


def stand_in(tmp_path):
    """A Python whose `-m venv` makes a stand-in. With CUT set, it stops half way."""
    inner = script(tmp_path / "inner", '[ "$1" = -c ] || echo "$0" "$@"')
    make = f'mkdir -p "$3/bin"; cp {inner} "$3/bin/python"; [ -z "$CUT" ] && touch "$3/bin/pip"'
    return str(script(tmp_path / "python", f'[ "$1" = -c ] && exit 0; {make}'))


@pytest.mark.parametrize("python", ["bin/python", "Scripts/python.exe"])  # by uv, and on Windows
def test_an_environment_without_pip_is_left_as_it_was(python, clone, tmp_path):
    script(clone / ".venv" / python, "")
    (clone / ".venv/mine").touch()
    before = sorted((clone / ".venv").rglob("*"))
    for _ in range(2):
        done = run("run_demo.sh", clone, PYTHON=stand_in(tmp_path))
        assert done.stdout.endswith("/.venv-2/bin/python -P -m pkf\n")
    assert sorted((clone / ".venv").rglob("*")) == before


def test_it_recovers_from_a_missing_package_and_a_changed_interpreter(clone, tmp_path):
    venv, log = clone / ".venv", tmp_path / "log"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    (site,) = venv.glob("lib/*/site-packages")
    script(venv / "bin/pip", "")
    install = f"os.makedirs({str(site / 'pytest-9.dist-info')!r}, exist_ok=True)"
    (site / "pip.py").write_text(f"import os; {install}; open({str(log)!r}, 'a').write('.')")

    def installs():
        assert run(".ci/python", clone).stdout == f"{venv.resolve()}/bin/python\n"
        return len(log.read_text())

    assert (installs(), installs()) == (1, 1)
    (site / "mine-1.dist-info").mkdir()
    (site / "pytest-9.dist-info").rename(site / "pytest-10.dist-info")
    assert installs() == 1
    (site / "pytest-10.dist-info").rmdir()
    assert (installs(), installs()) == (2, 2)

    site.parent.rename(venv / "lib/python3.0")  # a newer Python finds nothing of the older one's
    before = sorted(venv.rglob("*"))
    done = run("run_demo.sh", clone, PYTHON=stand_in(tmp_path))
    assert done.stdout.endswith("/.venv-2/bin/python -P -m pkf\n")
    assert sorted(venv.rglob("*")) == before


def test_a_half_made_environment_is_finished(clone, tmp_path):
    assert run("run_demo.sh", clone, PYTHON=stand_in(tmp_path), CUT="yes").returncode == 1
    done = run("run_demo.sh", clone, PYTHON=stand_in(tmp_path))
    assert done.stdout.endswith("/.venv/bin/python -P -m pkf\n")


@pytest.mark.skipif(not shutil.which("git"), reason="it needs git")
def test_a_checkout_with_windows_line_endings(clone, tmp_path):
    for command in "init", "add .", f"checkout-index --all --prefix={tmp_path.as_posix()}/copy/":
        git = ["git", "-c", "core.autocrlf=true", *command.split(maxsplit=2)]
        subprocess.run(git, cwd=clone, check=True, capture_output=True)
    done = run("run_demo.sh", tmp_path / "copy", PYTHON=stand_in(tmp_path))
    assert done.stdout.endswith("-P -m pkf\n")
