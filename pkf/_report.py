"""Telling the user something while a call goes on: warnings, progress and tables."""

import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Event, Timer
from types import FrameType, SimpleNamespace
from typing import TypeVar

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


def _write(text: str) -> None:
    """Write to stderr, which may be broken. Showing progress never breaks the work."""
    with suppress(OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _draw_bar(what: str, total: float | None, unit: str, work: list[float], done: Event) -> None:
    from tqdm import tqdm  # any bar fixes multiprocessing's start method, so it is made only now

    layout = "{desc}: {n} {unit} [{elapsed}]" if total is None else "{l_bar}{bar}| [{elapsed}]"
    style = {"unit": unit, "bar_format": layout, "leave": False, "miniters": 0}
    style |= {"ncols": 60, "nrows": 24}  # tqdm shows nothing on a terminal that reports no size
    screen = SimpleNamespace(write=_write)
    with tqdm(None, what, total, file=screen, initial=sum(work), **style) as bar:
        while not done.wait(0.2):
            bar.update(sum(work) - bar.n)


@contextmanager
def progress(what: str, total: float | None = None, unit: str = "") -> Iterator[Tick]:
    """A bar that shows on a terminal or in a notebook, once the work has taken a while.

    A thread draws it, so it keeps time through one long call to LAPACK too.
    """
    work: list[float] = []
    done = Event()
    timer = Timer(PROGRESS_DELAY, _draw_bar, (what, total, unit, work, done))
    with suppress(AttributeError, ValueError):  # stderr may be None, or closed
        if type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty():
            timer.start()
    try:
        yield work.append
    finally:
        timer.cancel()
        done.set()
        if timer.is_alive():
            timer.join()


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
