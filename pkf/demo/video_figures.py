"""A video reconstructed from a degraded stream: the film and the contact sheet."""

import textwrap
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._media.drawing import LOOKS, SHADE, Animator, Look, enlarge, ink, plot, tidy, truth
from .._numerics.linalg import Array
from .._report import with_progress

NAMES = "truth", "kalman", "framewise", "pkf_total"
GAP, TITLE, STRIP = 8, 38, 190  # pixels
DARK = np.full((1, 1, 3), 24, np.uint8)
NO_SIGNAL: dict[str, Any] = {"color": "w", "weight": "bold", "ha": "center", "va": "center"}


def looks() -> list[Look]:
    """One for each of the `NAMES`."""
    return [truth(), *(LOOKS[name] for name in NAMES[1:])]


class VideoComparison(NamedTuple):
    """What the film and the contact sheet show: the pictures, their measures and the captions."""

    curves: Array  # (frames, names, 3): error, spatial energy, motion energy
    outage: range
    fps: Fraction
    note: str
    panels: Callable[[int], list[Any]]  # a frame's truth, reading (None if lost) and estimates
    realism: float = 1.0

    def titles(self) -> list[tuple[str, str]]:
        """The text and the colour above each panel."""
        titles = [(look.label, look.color) for look in looks()]
        dial = f"realism {self.realism:g}" if self.realism < 1 else "perceptual Kalman"
        for i, words in (-2, "each frame alone"), (-1, dial):
            titles[i] = f"{titles[i][0]} ({words})", titles[i][1]
        return [titles[0], ("What the receiver gets", titles[0][1]), *titles[1:]]


def _strip(story: VideoComparison, error: Any, motion: Any) -> list[tuple[Any, Array, Array]]:
    """Draw the two charts, and return each curve with its data."""
    time, curves = np.arange(len(story.curves)) / float(story.fps), []
    for i, look in enumerate(looks()):
        rms, moved = np.sqrt(story.curves[:, i, 0]), story.curves[:, i, 2].copy()
        moved[0] = np.nan
        style = look.line(lw=3.5 if i == 0 else 1.8)
        for ax, values in [(motion, moved), (error, rms)][: 2 if i else 1]:
            curves.append((plot(ax, time, values, **style), time, values))
    for ax, title in ((error, "Error (RMS grey levels)"), (motion, "Motion energy (log scale)")):
        tidy(ax)
        ax.set_title(title, loc="left", size=13)
        ax.set_xlim(0, time[-1])
        ax.xaxis.set_major_formatter("{x:g} s")
        if story.outage:
            ends = np.array([story.outage.start, story.outage.stop]) / float(story.fps)
            span = ax.axvspan(*ends, color=ink(ax), alpha=SHADE, lw=0)
            ax.annotate("outage", (0.5, 0.98), xycoords=span, ha="center", va="top", size=11)
    error.set_ylim(0, 1.25 * error.get_ylim()[1])
    top = max(story.curves[..., 2].max(), 1e-2)
    motion.set_yscale("log")
    motion.set_ylim(max(np.median(story.curves[:, 0, 2]), 1e-3) / 300, 8 * top)
    motion.yaxis.set_major_formatter("{x:g}")
    motion.minorticks_off()
    return curves


def film(story: VideoComparison) -> Iterator[Array]:
    """Five panels above a strip of charts. Wide pictures take two rows, and tall ones one."""
    shape = story.panels(0)[0].shape[:2]
    zoom = max(1, 416 / max(shape))
    h, w = round(shape[0] * zoom), round(shape[1] * zoom)
    cells = [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)] if w >= h else [(0, i) for i in range(5)]
    cell_w, cell_h = max(w, 280) + GAP, max(h, 128) + TITLE
    foot = 0 if w >= h else 30  # the note has no spare cell then
    rows, columns = cells[-1][0] + 1, cells[-1][1] + 1
    W, H = (n + n % 2 for n in (columns * cell_w + GAP, rows * cell_h + STRIP + foot))
    fig = Figure(figsize=((W + 0.01) / 100, (H + 0.01) / 100), dpi=100)

    def text(x: float, y: float, words: str, **style: Any) -> Any:  # in pixels from the top left
        return fig.text(x / W, 1 - y / H, words, **style)

    corners = [(r * cell_h + TITLE, c * cell_w + (cell_w + GAP - w) // 2) for r, c in cells]
    for (top, left), (title, color) in zip(corners, story.titles(), strict=True):
        size = min(16, cell_w / 24)
        text(left + w / 2, top - 9, title, color=color, size=size, weight="bold", ha="center")
    if foot:
        text(GAP, H - 10, story.note, size=min(12, W / len(story.note) * 1.3))
    else:
        words = textwrap.fill(
            f"Three causal filters see the same stream. {story.note}", cell_w // 11
        )
        text(2 * cell_w + 2 * GAP, TITLE + h / 2, words, size=13, va="center", linespacing=1.4)
    notice = text(
        corners[1][1] + w / 2, corners[1][0] + h / 2, "", size=min(24, w / 11), **NO_SIGNAL
    )
    width = (W - 300) / 2
    charts = [
        fig.add_axes((x / W, (30 + foot) / H, width / W, (STRIP - 68) / H))
        for x in (45, 110 + width)
    ]
    curves = _strip(story, *charts)
    charts[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize=12)

    animator = Animator(fig, [notice, *(curve for curve, _, _ in curves)])
    for k in with_progress(range(len(story.curves)), "video"):
        pictures = story.panels(k)
        for curve, time, values in curves:
            curve.set_data(time[: k + 1], values[: k + 1])
        notice.set_text("NO SIGNAL" if k in story.outage else "lost" if pictures[1] is None else "")
        shown = [enlarge(DARK if p is None else p, h, w) for p in pictures]
        yield animator.frame((*corner, p) for corner, p in zip(corners, shown, strict=True))


def contact_sheet(story: VideoComparison) -> Figure:
    """Frames from before, during and after the outage. The first two follow one another."""
    last, outage = len(story.curves) - 1, story.outage
    start, stop = (outage.start, outage.stop) if outage else (last // 3, 2 * last // 3)
    wanted = [start - 2, start - 1, (start + stop) // 2, stop - 1, stop, (stop + last) // 2]
    frames = np.unique(np.clip(wanted, 0, last))
    shape = story.panels(0)[0].shape[:2]
    aspect = shape[1] / shape[0]
    w = np.clip(2.1 * aspect**0.5, 1.4, 3.6)  # inches; the sheet is as large as its pictures
    h, gap, left = np.clip(w / aspect, 0.35, 5), 0.05, 0.8
    W = left + 5 * (w + gap)
    note = textwrap.wrap(story.note, int(W * 11))
    titles = [(textwrap.fill(title, int(w * 9.5)), color) for title, color in story.titles()]
    head = 0.2 * (len(note) + max(title.count("\n") for title, _ in titles)) + 0.5
    H = head + len(frames) * (h + gap)
    fig = Figure(figsize=(W, H))
    edges = {"left": left / W, "right": 1 - gap / W, "top": 1 - head / H, "bottom": gap / H}
    spacing = edges | {"wspace": gap / w, "hspace": gap / h}
    axes = fig.subplots(len(frames), 5, squeeze=False, gridspec_kw=spacing)
    for k, row in zip(frames, axes, strict=True):
        for ax, picture in zip(row, story.panels(k), strict=True):
            ax.imshow(enlarge(DARK if picture is None else picture, *shape))
            ax.set(xticks=[], yticks=[], frame_on=False)
            if picture is None:
                ax.text(0.5, 0.5, "NO SIGNAL", transform=ax.transAxes, **NO_SIGNAL)
        label = f"frame {k}" + ("\noutage" if k in outage else "")
        row[0].set_ylabel(label, rotation=0, ha="right", va="center", size=9)
    for ax, (title, color) in zip(axes[0], titles, strict=True):
        ax.set_title(title, color=color, weight="bold", size=11)
    fig.text(0.5, 1 - 0.1 / H, "\n".join(note), ha="center", va="top", size=11)
    return fig
