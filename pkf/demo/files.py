"""Writing results, so that a run that fails leaves the earlier ones as they were."""

import json
import tempfile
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
    """A scratch folder, whose files move into `out` only if all goes well."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".partial-") as scratch:
        yield Path(scratch)
        written = sorted(path.name for path in Path(scratch).iterdir())
        protect(clip, out, written)
        for name in written:
            Path(scratch, name).replace(out / name)
    print(f"Wrote {', '.join(written)} to {out}")
    for name in VIDEOS:
        if name not in written and (out / name).exists() and not _same(out / name, clip):
            print(f"{out / name} is from an earlier run, and does not show these results")
    print()


def write_results(folder: Path, results: dict[str, Any]) -> None:
    """results.json, with arrays as lists."""
    text = json.dumps(results, indent=1, allow_nan=False, default=lambda array: array.tolist())
    (folder / "results.json").write_text(text + "\n", encoding="utf-8")
