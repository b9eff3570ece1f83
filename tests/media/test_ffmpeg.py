"""Running ffmpeg: its failures are reported as what they are."""

import errno
import os
import sys

import imageio_ffmpeg
import numpy as np
import pytest

from pkf._media import ffmpeg


def test_a_closed_pipe_as_windows_reports_it(tmp_path):
    with (
        pytest.raises(RuntimeError, match=r"failed \(.*"),
        ffmpeg.running("failed", "-i", tmp_path),
    ):
        raise OSError(errno.EINVAL, "Invalid argument")


def test_a_failed_encoding_is_an_error(tmp_path):
    with pytest.raises(RuntimeError, match="cannot write"):
        ffmpeg.write_video(tmp_path / "absent/a.mp4", np.zeros((99, 64, 64, 4), np.uint8), 25)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize("cause", ["EDQUOT", "ESTALE", "ENOSPC"])
def test_a_full_quota_is_no_crash_of_ffmpeg(cause, tmp_path, monkeypatch):
    number, failing = getattr(errno, cause), tmp_path / "ffmpeg"
    failing.write_text(f"#!/bin/sh\necho 'Error: {os.strerror(number)}' >&2; exit {256 - number}\n")
    failing.chmod(0o755)
    monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", lambda: str(failing))
    with pytest.raises(RuntimeError, match=f"^cannot write a.mp4.*{os.strerror(number)}"):
        ffmpeg.write_video(tmp_path / "a.mp4", np.zeros((2, 4, 4, 3), np.uint8), 25)
