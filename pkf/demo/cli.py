"""The command line of `run_demo.sh`, `pkf-demo` and `python -m pkf`."""

import argparse
import io
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

DEMOS = {
    "oscillator": "the paper's oscillator: figures and a comparison video",
    "video": "simulated water, reconstructed from a degraded stream",
    "rate": "what realism costs under a rate limit",
    "restore": "your own clip, restored from a small picture (runs only when named)",
}


def _number(kind: type, least: float, most: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= (value := kind(text)) <= most and value != math.inf:
                return value
        except ValueError:
            pass
        what = "an integer" if kind is int else "a number"
        limits = f"from {least} to {most}" if most < math.inf else f"of {least} or more"
        raise argparse.ArgumentTypeError(f"must be {what} {limits}, not {text!r}")

    return parse


def _span(text: str) -> slice:
    ends = text.split(":")
    if len(ends) == 2 and all(end.isdecimal() or not end for end in ends):
        start, stop = int(ends[0] or 0), int(ends[1]) if ends[1] else None
        if stop is None or start < stop:
            return slice(start, stop)
    raise argparse.ArgumentTypeError(f"must be START:STOP with START < STOP, not {text!r}")


def _outage(text: str) -> slice:
    return slice(0, 0) if text == "none" else _span(text)


def _crop(text: str) -> list[slice]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"must be TOP:BOTTOM,LEFT:RIGHT, not {text!r}")
    return [_span(part) for part in text.split(",")]


def _parser(demo: str | None) -> argparse.ArgumentParser:
    """The options of one demo, or with None, those that all share."""
    listing = "".join(f"\n  {name:12}{about}" for name, about in DEMOS.items())
    parser = argparse.ArgumentParser(
        prog=f"pkf-demo {demo or '[DEMO]'}",
        description=DEMOS[demo] if demo else f"Run every demo, or the one named:{listing}",
        epilog=None if demo else "`pkf-demo DEMO --help` lists a demo's own options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add, share = parser.add_argument, _number(float, 0, 1)
    add("--seed", type=_number(int, 0), default=0, help="the same seed gives the same numbers")
    add("--out", type=Path, help=f"the folder to write to (default: output/{demo or ''})")
    add("--no-video", action="store_true", help="write only the figures and the numbers")
    add("--show", action="store_true", help="also open the figures in windows")
    if demo == "oscillator":
        add("--steps", type=_number(int, 1, 4096), default=256, help="default: 256")
        add("--trials", type=_number(int, 2), default=1024, help="default: 1024")
    if demo == "video":
        add("--clip", type=Path, metavar="FILE", help="fit the model to a clip; see also restore")
        add("--components", type=_number(int, 1, 512), help="states (water: 192; a clip: up to 48)")
        add("--sensor", type=_number(int, 1, 32), help="cells across (water: 16; a clip: 12)")
        add("--noise", type=_number(float, 0, 1000), default=0.5, help="noise over signal (0.5)")
        add("--realism", type=share, default=1.0, help="of the PKF, from 0 to 1 (1)")
    if demo == "restore":
        add("clip", type=Path, metavar="CLIP", help="a video from a fixed camera")
        add("--learn", type=_span, metavar="A:B", help="frames to learn from (the first half)")
        add("--cell", type=_number(int, 1), default=8, help="pixels across a sensor's cell (8)")
        add("--noise", type=_number(float, 0, 255), default=2.0, help="in grey levels (2)")
    if demo in ("video", "restore"):
        add("--crop", type=_crop, metavar="T:B,L:R", help="the clip's rows and columns to keep")
        add("--frames", type=_span, metavar="A:B", help="frames A to before B; A: runs to the end")
        add("--outage", type=_outage, metavar="A:B", help="silent frames, or none (the mid third)")
        add("--loss", type=share, default=0.0, help="the share of frames lost at random (0)")
        add("--gif", action="store_true", help="also write comparison.gif, under 3 MB")
    return parser


def _import_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a backend that is absent, as a notebook's may be."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # only --show uses it


def _run(names: list[str], argv: list[str], experiment: Any) -> None:
    _import_matplotlib()
    for module in ("scipy", "clarabel", "tqdm", "imageio_ffmpeg"):
        import_module(module)  # so that a missing one stops the run before the work
    from .._media import drawing
    from . import files

    figures = []
    for name in names:
        args = _parser(name).parse_args(argv, argparse.Namespace(experiment=experiment))
        out = args.out if args.out and len(names) == 1 else (args.out or Path("output")) / name
        clip = getattr(args, "clip", None)
        if getattr(args, "gif", False) and args.no_video:
            raise ValueError("--gif is made from the video, so it cannot go with --no-video")
        if not args.no_video:  # the likely clash is found before the work, and any other after it
            files.protect(clip, out, files.VIDEOS[: 2 if name == "restore" else 1])
        with files.staged(out, clip) as folder:
            figures += import_module(f"{__package__}.{name}").run(args, folder)
    if args.show:
        drawing.show(figures)


def main(argv: list[str] | None = None, experiment: Any = None) -> None:
    """Run the demos. Trouble ends the process with one line and a non-zero status.

    `experiment(steps, trials, seed)` gives a `Comparison` to take the oscillator's place. Users'
    copies of run_osc_demo.py make this call, so it must keep working.
    """
    argv = sys.argv[1:] if argv is None else argv
    demo = argv[0] if argv and argv[0] in DEMOS else None
    argv = argv[1:] if demo else argv
    _parser(demo).parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack the letters of a path
        sys.stdout.reconfigure(errors="backslashreplace")
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up on `kill` too
    module: Any = warnings  # a warning's file and line mean nothing to a command's user
    layout, module.formatwarning = module.formatwarning, lambda text, *_: f"pkf-demo: {text}\n"
    try:
        _run([demo] if demo else [name for name in DEMOS if name != "restore"], argv, experiment)
    except ModuleNotFoundError as error:
        package = str(error.name).split(".")[0].replace("_", "-")
        sys.exit(f"pkf-demo: {package} is missing: run `{sys.executable} -m pip install {package}`")
    except (ValueError, OverflowError, RuntimeError, OSError, MemoryError) as error:
        sys.exit(f"pkf-demo: {error}")
    except KeyboardInterrupt:
        print("pkf-demo: interrupted; this demo's earlier results are untouched", file=sys.stderr)
        sys.exit(130)
    finally:
        signal.signal(signal.SIGTERM, usual)
        module.formatwarning = layout
