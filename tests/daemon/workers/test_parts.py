import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from voxdial.daemon.workers import balance
from voxdial.daemon.workers.history import History
from voxdial.daemon.workers.timing import FrameTimes
from voxdial.daemon.workers.wire import MAX_BLOCK_FRAMES
from voxdial.spotting.stages import Block


@given(st.lists(st.tuples(st.sampled_from([0, 0, 0, 1, 50]), st.integers(1, 80)), min_size=1), st.data())
def test_history_gives_back_every_frame_from_any_point(pieces, data):
    history, frames = History(), []
    for hole, length in pieces:
        first = history.end + hole
        frames += range(first, first + length)
        history.append(Block(first, np.arange(first, first + length, dtype=np.float32)[:, None]))
    cursor = start = data.draw(st.integers(0, history.end))
    history.forget_before(data.draw(st.integers(0, start)))
    read = []
    while cursor < history.end:
        block = history.read(cursor)
        cursor = block.first + len(block.rows)
        assert 1 <= len(block.rows) <= MAX_BLOCK_FRAMES
        assert block.rows[:, 0].tolist() == list(range(block.first, cursor))
        read += range(block.first, cursor)
    assert read == [frame for frame in frames if frame >= start]


def test_a_replay_need_not_cross_a_silence():
    history = History()
    for first in (0, 4, 20, 24):
        history.append(Block(first, np.zeros((4, 1), np.float32)))
    assert [history.run_start(frame) for frame in (0, 3, 8, 21, 28)] == [0, 0, 0, 20, 20]


@given(
    st.lists(st.integers(1, 500), min_size=1, max_size=40),
    st.lists(st.floats(0.1, 10), min_size=1, max_size=9),
)
def test_every_job_is_dealt_once_and_no_slot_is_left_far_behind(costs, paces):
    costs = np.array(costs, np.float32)
    shares = balance.split(costs, paces)
    assert sorted(job for share in shares for job in share) == list(range(len(costs)))
    # The bound of list scheduling: the last job could have gone to any slot.
    bound = (costs.sum() + (len(paces) - 1) * costs.max()) / sum(1 / pace for pace in paces)
    assert balance.finish_time(costs, shares, paces) <= bound * 1.001


def test_a_large_vocabulary_is_dealt_in_proportion_to_speed():
    quick, slow = balance.split(np.full(72_000, 11, np.float32), [1, 3])
    assert len(quick) + len(slow) == 72_000
    assert len(quick) == pytest.approx(54_000, rel=0.01)


def test_frame_time_percentiles_match_numpy():
    seconds = np.random.default_rng(0).lognormal(-6, 1, 5000)
    times = FrameTimes(0.012)
    assert set(times.percentiles_ms().values()) == {0}
    for value in seconds:
        times.record(value, 2)
    exact = np.percentile(seconds, [50, 95, 99, 99.9, 100], method="inverted_cdf") * 1000
    assert list(times.percentiles_ms().values()) == pytest.approx(exact, rel=0.021)
    assert (times.frames, times.misses) == (10_000, 2 * (seconds > 0.012).sum())
