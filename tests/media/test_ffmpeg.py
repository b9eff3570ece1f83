"""A video that cannot be written fails loudly."""

import errno
import os
import sys

import imageio_ffmpeg
import numpy as np
import pytest

from pkf._media import ffmpeg


def test_a_failed_encoding_is_an_error(tmp_path):
    with pytest.raises(RuntimeError, match="cannot write"):
        ffmpeg.write_video(tmp_path / "absent/a.mp4", np.zeros((99, 64, 64, 4), np.uint8), 25)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize("cause", ["EDQUOT", "ESTALE", "ENOSPC"])
def test_the_cause_is_named(cause, tmp_path, monkeypatch):
    number, failing = getattr(errno, cause), tmp_path / "ffmpeg"
    failing.write_text(f"#!/bin/sh\necho 'Error: {os.strerror(number)}' >&2; exit {256 - number}\n")
    failing.chmod(0o755)
    monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", lambda: str(failing))
    with pytest.raises(RuntimeError, match=f"^cannot write a.mp4.*{os.strerror(number)}"):
        ffmpeg.write_video(tmp_path / "a.mp4", np.zeros((2, 4, 4, 3), np.uint8), 25)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_an_ffmpeg_that_is_killed_in_silence(tmp_path, monkeypatch):
    (killed := tmp_path / "ffmpeg").write_text("#!/bin/sh\nkill -KILL $$\n")
    killed.chmod(0o755)
    monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", lambda: str(killed))
    with pytest.raises(RuntimeError, match=r"cannot write a\.mp4 \(status -9\)"):
        ffmpeg.write_video(tmp_path / "a.mp4", np.zeros((99, 64, 64, 3), np.uint8), 25)
