"""The package's imports go one way, and its types are real and exported."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

from release1 import record

import pkf

ROOT = Path(pkf.__file__).parent
LAYERS = [
    "_format1",
    "_stored",
    "_report",
    "_replaceable",
    "_numerics",
    "_input",
    "_model",
    "paper",
    "_engine",
    "_filters",
]
LAYERS += ["_shortcuts", "_metrics", "_rate", "_video", "_media", "_compare", "demo", "__main__"]


def imports():
    """For each module of the package, the others that it imports."""
    paths = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    found = {}
    for name, path in paths.items():
        found[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                for alias in node.names:
                    inner = f"{base}.{alias.name}"
                    choices = inner, f"{inner}.__init__", base, f"{base}.__init__"
                    found[name].add(next(choice for choice in choices if choice in paths))
    return found


def test_imports_go_one_way():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
    del graph["pkf.__init__"]
    for name, used in graph.items():
        for other in used:
            assert LAYERS.index(other.split(".")[1]) <= LAYERS.index(name.split(".")[1]), name


def test_estimates_have_a_real_type():
    code = "import numpy, pkf; f = pkf.KalmanFilter(pkf.harmonic_oscillator()); "
    code += "reveal_type(f.filter(numpy.ones(3)))\nreveal_type(f.design(3).K)"
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--config-file=",
        "--follow-imports=silent",
        "-c",
        code,
    ]
    said = subprocess.run(command, cwd=ROOT.parent, capture_output=True, text=True).stdout
    assert said.count('Revealed type is "numpy.ndarray[') == 2, said


def test_what_users_are_handed_is_exported():
    for thing in record.objects().values():
        kind = type(thing[0] if type(thing) is tuple else thing)
        assert kind.__name__ in pkf.__all__
        assert getattr(pkf, kind.__name__) is kind
