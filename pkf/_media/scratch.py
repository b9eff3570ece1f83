"""A folder to write in, until the files are whole and can be moved into place."""

import secrets
from pathlib import Path


def scratch_folder(parent: Path, prefix: str) -> Path:
    """A new, empty folder with the usual rights.

    One from `tempfile` is for its owner alone, and on Windows its files stay so after a move.
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    return folder
