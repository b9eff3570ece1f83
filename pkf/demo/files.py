"""Writing results, so that a run that fails leaves the earlier ones as they were."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A scratch folder, whose files move into `out` only if all goes well."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".partial-") as scratch:
        yield Path(scratch)
        written = sorted(Path(scratch).iterdir())
        for path in written:
            path.replace(out / path.name)
    print(f"Wrote {', '.join(path.name for path in written)} to {out}\n")


def write_results(folder: Path, results: dict[str, Any]) -> None:
    """results.json, with arrays as lists."""
    text = json.dumps(results, indent=1, allow_nan=False, default=lambda array: array.tolist())
    (folder / "results.json").write_text(text + "\n", encoding="utf-8")
