"""Telling the user something while a call goes on: warnings, progress and tables."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")
PROGRESS_DELAY = 2.0  # seconds of work before progress shows

Tick = Callable[[float], object]  # reports some more work as done


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the user's own line however deep in the package this is."""
    ours = ("pkf.", "numpy.", "functools")  # the last two lend us decorators
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _SafeStderr:
    """stderr, which may be None, closed or broken. Showing progress never breaks the work."""

    def __init__(self) -> None:
        self.stream, self.watched = sys.stderr, False
        with suppress(Exception):
            notebook = type(self.stream).__module__.startswith("ipykernel")
            self.watched = notebook or self.stream.isatty()

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError, AttributeError):
            self.stream.write(text)
            self.stream.flush()


@contextmanager
def progress(what: str, total: float | None = None, unit: str = "") -> Iterator[Tick]:
    """A bar that shows on a terminal or in a notebook, once the work has taken a while."""
    screen, start, done, lock = _SafeStderr(), time.monotonic(), threading.Event(), threading.Lock()
    layout = "{desc}: {n} {unit} [{elapsed}]" if total is None else "{l_bar}{bar}| [{elapsed}]"
    style = {"unit": unit, "bar_format": layout, "leave": False, "miniters": 0}
    style |= {"ncols": 60, "nrows": 24}  # tqdm shows nothing on a terminal that reports no size
    bar: Any = None
    so_far: float = 0

    def tick(work: float) -> None:
        nonlocal bar, so_far
        with lock:
            if bar is None and screen.watched and time.monotonic() >= start + PROGRESS_DELAY:
                from tqdm import tqdm  # any bar fixes multiprocessing's start method, so it waits

                bar = tqdm(None, what, total, file=screen, initial=so_far, **style)
            so_far += work
            if bar is not None:
                bar.update(work)

    def keep_time() -> None:  # also through one long call to LAPACK
        while not done.wait(0.5):
            tick(0)

    timer = threading.Thread(target=keep_time, daemon=True)
    timer.start()
    try:
        tick(0)
        yield tick
    finally:
        done.set()
        timer.join()
        if bar is not None:
            bar.close()


def with_progress(items: Collection[T], what: str) -> Iterator[T]:
    """The items, with their `progress`."""
    with progress(what, len(items)) as tick:
        for item in items:
            yield item
            tick(1)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: names on the left, numbers on the right."""
    first, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
    )
