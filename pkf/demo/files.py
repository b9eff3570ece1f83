"""Writing results, so that a run that fails leaves the earlier ones as they were."""

import json
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

VIDEOS = "comparison.mp4", "restored.mp4", "comparison.gif"


def _same(a: Path, b: Path | None) -> bool:
    return b is not None and a.exists() and b.exists() and a.samefile(b)


def protect(clip: Path | None, out: Path, names: Iterable[str]) -> None:
    """Refuse to write any of these files if it is the clip, under whatever name."""
    for name in names:
        if _same(out / name, clip):
            raise ValueError(f"{out / name} would replace the clip itself: choose another --out")


@contextmanager
def staged(out: Path, clip: Path | None = None) -> Iterator[Path]:
    """A scratch folder, whose files move into `out` only if all goes well, and are never lost."""
    # On Windows, files from a `tempfile` folder would stay for their owner alone after the move.
    scratch = out / f"new-results-{secrets.token_hex(4)}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        written = sorted(path.name for path in scratch.iterdir())
        protect(clip, out, written)
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    stuck = []
    for name in written:
        try:
            (scratch / name).replace(out / name)
        except OSError as error:
            stuck.append(f"{name} ({error.strerror or error})")
    if stuck:
        raise OSError(
            f"could not replace {', '.join(stuck)} in {out}: close what holds it open, and move "
            f"the new one there from {scratch}. The other results are in place"
        )
    scratch.rmdir()
    print(f"Wrote {', '.join(written)} to {out}")
    for name in VIDEOS:
        if name not in written and (out / name).exists() and not _same(out / name, clip):
            print(f"{out / name} is from an earlier run, and does not show these results")
    print()


def write_results(folder: Path, results: dict[str, Any]) -> None:
    """results.json, with arrays as lists."""
    text = json.dumps(results, indent=1, allow_nan=False, default=lambda array: array.tolist())
    (folder / "results.json").write_text(text + "\n", encoding="utf-8")
