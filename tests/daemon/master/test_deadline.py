"""Frames are timed from their capture. The times here are made up, or only bounded from below."""

from itertools import pairwise

import numpy as np
import pytest
import soundfile
from flite_voice import say
from released import STORED
from running import Daemon
from voxdial.daemon.master.inputs import CaptureClock
from voxdial.daemon.workers.timing import FrameTimes
from voxdial.spotting import load_model
from voxdial.spotting.stages import Arrival


def test_blocks_that_queued_were_captured_before_they_came():
    clock = CaptureClock()
    times = [clock.time_of(192, came) for came in (5.024, 5.050, 5.130, 5.130, 5.130, 5.144)]
    assert times == pytest.approx([5.024, 5.048, 5.072, 5.096, 5.120, 5.144])


@pytest.mark.parametrize("drift", [-3e-4, 3e-4])
def test_a_cards_drift_does_not_add_up(drift):
    clock, came = CaptureClock(), 0.024 * (1 + drift) * np.arange(1, 20000)
    assert max(each - clock.time_of(192, each) for each in came) < 0.0013


def test_each_step_of_a_long_piece_is_older_and_a_replay_is_counted_apart():
    times = FrameTimes(0.012)
    times.searched(32, Arrival(at=10, step=2, n_replayed=24), now=10.001, period=0.012)
    assert (times.frames, times.misses, times.replayed) == (8, 6, 24)
    assert times.percentiles_ms()["max"] == pytest.approx(73)


@pytest.mark.parametrize("name", ["default", "classic", STORED / "enrolled.vxm"])
def test_a_frame_arrives_with_the_very_sample_that_completes_it(name):
    model, audio = load_model(name), say("one", "two", pause=1.51)[:-9000]

    def arrivals(edges):
        """By the newest frame, unless it is a replay."""
        front_end, found = model.front_end(), {}
        for start, end in pairwise([0, *edges]):
            blocks = front_end.process(audio[start:end])
            arrival = front_end.arrival(end)
            if sum(len(block.rows) for block in blocks) > arrival.n_replayed + 1 - (arrival.step == 1):
                found[blocks[-1].first + len(blocks[-1].rows)] = end, end + round(8000 * (arrival.at - end))
        return found

    first, stride = model.front_end().cadence
    exact = arrivals(range(8, len(audio), 8))
    assert len(exact) > 100
    assert all(came == needed and (came - first) % stride == 0 for came, needed in exact.values())
    for size in (50, 333, 2999):
        coarse = arrivals(range(size, len(audio), size))
        assert {frame: needed for frame, (_, needed) in coarse.items()} == {f: exact[f][1] for f in coarse}


def test_the_power_saver_reports_its_late_frames(tmp_path):
    soundfile.write(tmp_path / "talk.wav", say("we walked along the river until it grew dark", pause=0), 8000)
    (tmp_path / "settings.toml").write_text("audio.batch = true")
    with Daemon(
        "--input", tmp_path / "talk.wav", "--config", tmp_path / "settings.toml", "--workers", 0
    ) as daemon:
        assert daemon.finish() == 0
        status = daemon.received("status")[-1]
    assert status["frame_time_ms"]["max"] > 72 and status["deadline_misses"] > 10


def test_frames_held_back_in_silence_are_replayed(tmp_path):
    with Daemon("--input", "-", "--workers", 0) as daemon:
        daemon.feed(say("one", "two", pause=2))
        assert daemon.finish() == 0
        status = daemon.received("status")[-1]
    assert 2 * 24 <= status["replayed_frames"] < status["searched_frames"] / 3
