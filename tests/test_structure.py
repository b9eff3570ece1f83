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
LAYERS += [
    "custom",
    "_migrations",
    "_shortcuts",
    "_metrics",
    "_rate",
    "_video",
    "_media",
    "_compare",
    "__init__",
    "demo",
    "__main__",
]


def imports():
    """For each module of the package, the others that it imports."""
    paths = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    found = {}
    for name, path in paths.items():
        found[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                named = [(f"{base}.{alias.name}", base) for alias in node.names]
            else:
                named = (
                    [(alias.name,) for alias in node.names] if isinstance(node, ast.Import) else []
                )
            for names in named:
                choices = [path for x in names for path in (x, f"{x}.__init__") if path in paths]
                found[name].update(choices[:1])
    return found


def test_imports_go_one_way():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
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


def test_the_paper_uses_no_engine():
    assert {name.split(".")[1] for name in imports()["pkf.paper"]} == {"_input", "_model"}
