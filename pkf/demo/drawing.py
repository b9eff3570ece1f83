"""One look for every demo: colours, labels, figures, tables and progress bars."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .. import _report
from .._numerics.linalg import Array

T = TypeVar("T")


class Look(NamedTuple):
    """How a filter appears. The colours are Okabe and Ito's, and markers back them up."""

    label: str
    color: str
    marker: str
    linestyle: str = "-"


LOOKS = {
    "truth": Look("True signal", "#333333", "x"),
    "kalman": Look("Kalman", "#0072B2", "o"),
    "framewise": Look("Framewise", "#E69F00", "s"),
    "pkf_total": Look("PKF", "#D55E00", "^"),
    "pkf_terminal": Look("PKF, last step only", "#CC79A7", "v", "--"),
    "leash": Look("PKF with a leash", "#7B3294", "o"),
    "optimal_total": Look("Optimal perceptual", "#009E73", "D"),
    "optimal_terminal": Look("Optimal perceptual, last step only", "#56B4E9", "P", "--"),
}


def line(name: str, **changes: Any) -> dict[str, Any]:
    """The arguments of `plot` for a filter's curve."""
    look = LOOKS[name]
    return {"label": look.label, "color": look.color, "ls": look.linestyle, "lw": 1.8} | changes


def points(name: str, **changes: Any) -> dict[str, Any]:
    """The arguments of `plot` for a filter's measured points."""
    look = LOOKS[name]
    return {"color": look.color, "marker": look.marker, "ls": "", "ms": 4.5, "mfc": "w"} | changes


def figure(width: float, height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    """A figure that needs no display, and its axes."""
    fig = Figure(figsize=(width, height), dpi=100, layout="constrained")
    axes = fig.subplots(*grid, **options)
    for ax in fig.axes:
        tidy(ax)
    return fig, axes


def tidy(ax: Any) -> None:
    """A light grid and no box."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)


def save(figures: dict[str, Figure], folder: Path) -> list[Figure]:
    """Write each figure as a PNG under its name."""
    for name, fig in figures.items():
        fig.savefig(folder / f"{name}.png", dpi=130)
    return list(figures.values())


def show(figures: list[Figure]) -> None:
    """Open the figures in windows, where there is a display."""
    from matplotlib import pyplot

    for fig in figures:
        window = pyplot.figure(figsize=fig.get_size_inches())
        if window.canvas.required_interactive_framework is None:
            pyplot.close(window)
            print("--show needs a display; the figures are in the files above.", file=sys.stderr)
            return
        window.add_axes((0, 0, 1, 1)).imshow(Animator(fig, []).frame())
        window.axes[0].set_axis_off()
    pyplot.show()


class Animator:
    """Frames of a figure in which only the `moving` artists change; the rest is drawn once."""

    def __init__(self, fig: Figure, moving: Sequence[Artist]) -> None:
        self.canvas, self.moving = FigureCanvasAgg(fig), moving
        for artist in moving:
            artist.set_animated(True)
        self.canvas.draw()
        self.backdrop = self.canvas.copy_from_bbox(fig.bbox)

    def frame(self, pictures: Iterable[tuple[int, int, Array]] = ()) -> Array:
        """(height, width, 4) bytes, with RGB pictures at (top, left) under the moving artists."""
        self.canvas.restore_region(self.backdrop)
        pixels = np.asarray(self.canvas.buffer_rgba())
        for top, left, picture in pictures:
            pixels[top : top + picture.shape[0], left : left + picture.shape[1], :3] = picture
        for artist in self.moving:
            self.canvas.figure.draw_artist(artist)
        return pixels.copy()


def as_bytes(picture: Array) -> Array:
    """The picture, rounded and clipped."""
    return np.clip(picture + 0.5, 0, 255).astype(np.uint8)


def shrink(picture: Array, factor: int) -> Array:
    """A picture of bytes at a whole fraction of its size, its pixels averaged."""
    height, width = (side - side % factor for side in picture.shape[:2])
    rows: Any = np.sum([picture[i:height:factor, :width] for i in range(factor)], 0, np.uint16)
    total: Any = np.sum([rows[:, i::factor] for i in range(factor)], 0, np.uint16)
    return ((total + factor**2 // 2) // factor**2).astype(np.uint8)


def enlarge(picture: Array, height: int, width: int) -> Array:
    """The picture at another size, its pixels repeated."""
    rows, columns = picture.shape[:2]
    if (rows, columns) == (height, width):
        return picture
    return picture[np.arange(height) * rows // height][:, np.arange(width) * columns // width]


def progress(items: Collection[T], what: str) -> Iterator[T]:
    """The items, with a progress bar on a terminal."""
    with _report.progress(what, len(items)) as tick:
        for item in items:
            yield item
            tick(1)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns: names on the left, numbers on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:]), sep="  ")
