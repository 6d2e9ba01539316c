"""A limit on the size of files stands in for a full disk."""

import json
import resource
from contextlib import contextmanager

import numpy as np
import pytest

from mlsf_core.errors import InputError
from mlsf_core.files import write_atomically
from mlsf_core.types import SECOND, Alert, Level, Objects
from mlsf_pipeline.pipeline import Result
from mlsf_pipeline.results import ResultWriter
from mlsf_pipeline.views.video import VideoWriter


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_file_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    write_atomically(tmp_path / "report.md", "earlier")
    with pytest.raises(InputError, match=r"report\.md: file too large"), room_for(100):
        write_atomically(tmp_path / "report.md", "later" * 100)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"report.md": "earlier"}


def test_a_replay_keeps_whole_lines_and_says_that_it_is_incomplete(tmp_path):
    result = Result(Objects(SECOND), Alert(SECOND, Level.SAFE, "no threat"), (), {})

    def replay():
        with ResultWriter(tmp_path, False, {}) as writer:
            for number in range(100):
                writer.write(number, result)

    with pytest.raises(InputError, match=r"frames\.jsonl: file too large"), room_for(1000):
        replay()
    frames = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert frames
    assert (summary["frames"], summary["complete"]) == (len(frames), False)


def test_a_bag_that_does_not_fit_is_removed(mlsf, tmp_path):
    with room_for(1 << 20):
        outcome = mlsf("convert", "demo", tmp_path / "bag", "--cameras", "main")
    assert outcome.status == 2
    assert outcome.err.startswith(f"error: {tmp_path / 'bag'}: cannot be written")
    assert not (tmp_path / "bag").exists()


def test_a_video_that_fails_only_as_it_is_finished_says_so(tmp_path):
    (tmp_path / "video.mp4").symlink_to("/dev/full")
    video = VideoWriter(tmp_path / "video.mp4")
    video.add(np.zeros((15, 15, 3), np.uint8))
    with pytest.raises(OSError, match=r"No space left on device.*video\.mp4"):
        video.close()
