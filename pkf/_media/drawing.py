"""One look for every figure and video."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._numerics.linalg import Array

SHADE = 0.15  # the share of ink in the background of an outage


class Look(NamedTuple):
    """How a filter appears. The colours are Okabe and Ito's, and markers back them up."""

    label: str
    color: str
    marker: str
    linestyle: str = "-"
    about: str = ""
    paper: str = ""  # its name there

    @property
    def words(self) -> str:
        """The label, explained."""
        name = f"{self.label} ({self.paper})" if self.paper else self.label
        return f"{name}: {self.about}" if self.about else name

    def line(self, **changes: Any) -> dict[str, Any]:
        """The arguments of `plot` for a curve."""
        width = 1.2 * rcParams["lines.linewidth"]
        style = {"label": self.label, "color": self.color, "ls": self.linestyle, "lw": width}
        return style | changes

    def points(self, ax: Any) -> dict[str, Any]:
        """The arguments of `plot` for measured points, which are hollow."""
        size = 0.75 * rcParams["lines.markersize"]
        hollow = {"mfc": ax.get_facecolor(), "mec": self.color, "mew": 1}
        return {"color": self.color, "marker": self.marker, "ls": "", "ms": size, **hollow}


LOOKS = {
    "kalman": Look("Kalman", "#0072B2", "o", "-", "the least error", "kal"),
    "framewise": Look(
        "Framewise", "#E69F00", "s", "-", "realistic at each step taken alone", "tic"
    ),
    "pkf_total": Look("PKF", "#D55E00", "^", "-", "realistic motion, in closed form", "auc"),
    "pkf_terminal": Look(
        "PKF, last step", "#CC79A7", "v", "--", "tuned for that step alone", "minT"
    ),
    "optimal_total": Look("Optimal", "#009E73", "D", "-", "realistic motion at the least error"),
    "optimal_terminal": Look(
        "Optimal, last step", "#56B4E9", "P", "--", "tuned for that step alone", "opt"
    ),
    "leash": Look("PKF with a leash", "#7B3294", "o"),
}
SPARE = [  # for filters that are not the paper's
    Look("", color, marker, style)
    for style in ("-", "-.", ":")
    for color, marker in zip(("#7B3294", "#8C510A", "#999933", "#666666"), "X<>*", strict=True)
]


def ink(ax: Any = None) -> str:
    """A colour that shows on the axes, or on new ones, whether they are light or dark."""
    *face, opacity = to_rgba(rcParams["axes.facecolor"] if ax is None else ax.get_facecolor())
    if not opacity:
        return to_hex(rcParams["text.color"])
    return "#333333" if np.mean(face) > 0.5 else "#DDDDDD"


def truth(ax: Any = None) -> Look:
    """How the true signal appears."""
    return Look("True signal", ink(ax), "x")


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
    ax.grid(color=ink(ax), alpha=0.1)
    ax.set_axisbelow(True)


def plot(ax: Any, x: Any, y: Any, marker: str = "", ls: Any = "-", **style: Any) -> Line2D:
    """`ax.plot`, but it neither reads nor advances the cycle of the user's style."""
    line = Line2D(x, y, marker=marker, linestyle=ls, **style)
    ax.add_line(line)
    ax.autoscale(enable=None)  # where it is on
    return line


def shade(ax: Any, steps: Array) -> Artist:
    """A grey background behind the steps that are True. It leaves the axes' limits alone."""
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)) - 0.5
    boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in edges.reshape(-1, 2)]
    shading = PolyCollection(boxes, color=ink(ax), alpha=SHADE, lw=0, zorder=0)
    shading.set_transform(ax.get_xaxis_transform())
    return ax.add_collection(shading, autolim=False)


def error_scale(ax: Any, curves: Any, ratio: float = 30) -> None:
    """Logarithmic, if the highest curve is `ratio` times the lowest."""
    if np.max(curves) > ratio * np.median(curves, axis=1).min() > 0:
        ax.set_yscale("log", nonpositive="mask")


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
