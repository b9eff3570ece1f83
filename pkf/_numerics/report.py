"""Telling the user something while a call goes on: warnings and progress."""

import sys
import warnings
from types import FrameType
from typing import Any

PATIENCE = 2.0  # seconds of work before progress shows


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the user's own line however deep in the package this is."""
    ours = ("pkf.", "numpy.", "functools")  # the last two lend us decorators
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def progress(what: str, total: float | None = None, unit: str = "steps") -> Any:
    """A tqdm bar that shows on a terminal or in a notebook, once the work has taken a while."""
    from tqdm import tqdm

    notebook = type(sys.stderr).__module__.startswith("ipykernel")
    layout = "{desc}: {n} {unit} [{elapsed}]" if total is None else "{l_bar}{bar}| [{elapsed}]"
    return tqdm(
        desc=what,
        total=total,
        unit=unit,
        bar_format=layout,
        delay=PATIENCE,
        miniters=0,
        leave=False,
        disable=False if notebook else None,
    )
