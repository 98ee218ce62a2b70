"""Workers come, go, stall and slow down; the detections stay those of one process."""

import os
import signal
import threading
import time

import flite_voice
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import PERIOD, Rig
from running import free_endpoint, is_alive
from toy_speech import BABBLE, HOP, say, sound, toy_model
from voxdial.daemon.workers.engine import Engine
from voxdial.daemon.workers.spotter import spotter_on_workers
from voxdial.daemon.workers.wire import Frames
from voxdial.spotting import Spotter, Vocabulary, load_model
from voxdial.spotting.loading import open_search

WORDS = [f"w{n}" for n in range(12)]
MID_WORD = (2 * 48 + 12) * HOP


def words(detections):
    return [detection.word for detection in detections]


def test_worker_processes_give_the_spotters_detections_for_any_block_size():
    model = toy_model()
    audio = np.concatenate([say(model, WORDS), say(model, WORDS[::-1], pause=30)])
    spotter = Spotter(model, second_pass=False)
    expected = spotter.process(audio) + spotter.flush()
    assert words(expected) == WORDS + WORDS[::-1]
    with spotter_on_workers(model, Vocabulary(), 2) as spread:
        pids = [worker.hello.pid for worker in spread.registry.workers]
        for size in (77, 1000, len(audio)):
            found = [
                one for at in range(0, len(audio), size) for one in spread.process(audio[at : at + size])
            ]
            assert found + spread.flush() == expected
        assert all(worker.slots[0].frames for worker in spread.registry.workers)
    assert len(pids) == 2 and not any(map(is_alive, pids))


@pytest.mark.parametrize(
    ("fault", "n_hit"),
    [(signal.SIGKILL, 1), (signal.SIGSTOP, 1), (signal.SIGKILL, 2)],
    ids=["killed", "stopped", "all"],
)
def test_losing_workers_in_mid_word_changes_nothing(fault, n_hit):
    with Rig(2, timeout=0.3) as rig:
        audio = say(rig.model, WORDS)
        holder_first = sorted(rig.registry.workers, key=lambda worker: 2 not in worker.slots[0].jobs)
        victims = [worker.hello.pid for worker in holder_first[:n_hit]]
        rig.play(audio[:MID_WORD], live=True)
        for pid in victims:
            os.kill(pid, fault)
        rig.play(audio[MID_WORD:], live=True)
        assert rig.finish() == rig.expected(audio)
        assert {event["pid"] for event in rig.reported("worker.lost")} >= set(victims)
        rig.until_ready(2)
        assert rig.processes.restarts >= n_hit
        assert not any(map(is_alive, victims))
        assert sorted(job for worker in rig.registry.workers for job in worker.slots[0].jobs) == list(
            range(12)
        )


def test_a_worker_may_join_and_leave_in_mid_word():
    with Rig() as rig:
        audio = say(rig.model, WORDS)
        rig.play(audio[:MID_WORD])
        worker = rig.command_worker(rig.endpoint)
        rig.until_ready(1)
        rig.play(audio[MID_WORD : MID_WORD + 96 * HOP])
        assert rig.registry.workers[0].slots[0].frames > 0
        worker.terminate()
        assert worker.wait() == 0
        rig.play(audio[MID_WORD + 96 * HOP :])
        assert rig.finish() == rig.expected(audio)
        assert [event["reason"] for event in rig.reported("worker.lost")] == ["it was stopped"]


def test_a_tree_of_relays_gives_the_same_detections_and_survives_losing_a_leaf():
    with Rig() as rig:
        upper, lower = free_endpoint(), free_endpoint()
        rig.thread_worker(listen=upper)
        rig.thread_worker(upper, listen=lower)
        rig.thread_worker(upper)
        leaf = rig.command_worker(lower)
        rig.until_ready(4)
        (relay,) = rig.registry.workers
        assert [len(slot.jobs) for slot in relay.slots] == [3, 3, 3, 3]
        audio = say(rig.model, WORDS * 2)
        middle = 12 * 48 * HOP + MID_WORD
        rig.play(audio[:middle])
        leaf.kill()
        rig.play(audio[middle:])
        assert rig.finish() == rig.expected(audio)
        rig.until_ready(3)


@pytest.mark.parametrize("seed", range(3))
def test_workers_sleep_through_other_speech_and_find_the_same_candidates(seed):
    model, random = (
        toy_model(4, n_states=14, least_likelihood=-1, path_dev=5, centre=-3, slope=1),
        np.random.default_rng(seed),
    )
    parts = []
    for _ in range(60):  # Words broken off anywhere, whole ones, babble and silence.
        units = np.repeat(model.chains[random.integers(4)].states, random.integers(1, 4, 14))
        parts += [
            units[: random.integers(60)],
            random.integers(1, 64, random.integers(90)),
            [0] * (random.random() < 0.2),
        ]
    audio = sound(np.concatenate(parts))
    with Rig(2, model=model) as rig:
        sent, found, take = [], [], rig.pool.take
        for worker in rig.registry.workers:
            worker.send = lambda *request, send=worker.send: (sent.append(sum(request[1:2])), send(*request))
        rig.pool.take = lambda: found.extend(taken := take()) or taken
        rig.play(audio)
        assert rig.finish() == rig.expected(audio) != []
    front_end, search = model.front_end(), open_search(rig.pool.plan.share(range(4)))
    expected = [search.process(block) for block in front_end.process(audio) + front_end.flush()]
    assert sorted(np.concatenate(found).tolist()) == sorted(np.concatenate(expected).tolist())
    assert sum(sent) < 0.5 * 2 * len(audio) / HOP


@pytest.mark.parametrize(("grammar", "n_workers"), [("digits", 1), ("digits", 2), ("number", 1)])
def test_a_worker_with_the_digit_loop_is_seldom_woken_by_talk_and_finds_the_same(grammar, n_workers):
    model, vocabulary = load_model(), Vocabulary(words=["okay telephone"], grammar=grammar)
    talk = "the weather is mild and we shall all go out a little after lunch"
    audio = flite_voice.say(talk, "five five six", "okay telephone", talk, "eight", talk, pause=1.2)
    spotter = Spotter(model, vocabulary, second_pass=False)
    expected = spotter.process(audio) + spotter.flush()
    with spotter_on_workers(model, vocabulary, n_workers) as spread:
        sent = []
        for worker in spread.registry.workers:
            worker.send = lambda *request, send=worker.send: (sent.append(request), send(*request))
        pieces = np.split(audio, range(192, len(audio), 192))
        found = [word for piece in pieces for word in spread.process(piece)] + spread.flush()
    assert found == expected and {"five", "okay telephone", "eight"} <= set(words(found))
    assert len(sent) < 0.35 * len(pieces)


def test_a_worker_with_no_active_word_is_left_asleep():
    with Rig() as rig:
        rig.thread_worker()
        rig.thread_worker()
        rig.until_ready(2)
        audio = say(rig.model, ["w0", "w1"])
        for active, n_asleep in (([0], 1), ([], 2), ([0, 1], 0)):
            rig.decoder.listen(np.isin(np.arange(12), active), since=rig.pool.upto * 0.012)
            rig.until_ready(2)
            before = [worker.slots[0].frames for worker in rig.registry.workers]
            rig.play(audio)
            after = [worker.slots[0].frames for worker in rig.registry.workers]
            assert np.equal(before, after).sum() == n_asleep
        assert words(rig.finish()) == ["w0", "w0", "w1"]


@pytest.fixture
def after_search(monkeypatch):
    """A list of functions, each called with the result and number of frames before a worker answers."""
    actions, handle = [], Engine.handle

    def handle_and_act(engine, request):
        result = handle(engine, request)
        if isinstance(request, Frames):
            for action in actions:
                action(result, len(request.rows) // 12)
        return result

    monkeypatch.setattr(Engine, "handle", handle_and_act)
    return actions


def test_words_move_off_a_slow_worker_with_none_lost_or_doubled(after_search):
    with Rig() as rig:
        rig.thread_worker()
        rig.until_ready(1)
        rig.thread_worker()
        rig.until_ready(2)
        slow, quick = rig.registry.workers
        assert len(slow.slots[0].jobs) == len(quick.slots[0].jobs) == 6

        def report_made_up_time(result, n_frames):
            is_slow = threading.current_thread() is rig.threads[0]
            result.busy_us = [n_frames * (1000 * len(slow.slots[0].jobs) if is_slow else 10)]

        after_search.append(report_made_up_time)
        audio = say(rig.model, WORDS)
        for first in range(0, len(audio), 14 * HOP):
            rig.play(audio[first : first + 14 * HOP])
            rig.pool.check()
        assert rig.finish() == rig.expected(audio)
        assert rig.pool.rebalances == len(rig.reported("worker.rebalanced")) >= 1
        assert len(slow.slots[0].jobs) < len(quick.slots[0].jobs)


def test_overload_is_counted_published_bounded_and_recovered_from(after_search):
    with Rig(max_delay=0.2) as rig:
        rig.thread_worker()
        rig.until_ready(1)
        (worker,) = rig.registry.workers
        released = threading.Event()
        rig.callback(released.set)
        after_search.append(lambda *_: released.wait())
        while len(rig.reported("gap")) < 3:
            rig.play(sound([BABBLE] * 2), live=True)
            assert len(worker.pending) <= 4
        assert rig.pool.overloaded and len(rig.reported("overload.began")) == 1
        # The two newest frames of each gap may be given up just before their own deadline.
        assert rig.pool.times.frames == rig.pool.skipped_frames
        assert rig.pool.times.misses >= rig.pool.skipped_frames - 2 * len(rig.reported("gap")) > 0

        released.set()
        rig.until(lambda: rig.reported("overload.ended"))
        rig.pool.max_delay = float("inf")
        rig.play(say(rig.model, WORDS), live=True)
        assert words(rig.finish()) == WORDS
        assert not rig.reported("worker.lost")


def test_a_late_result_is_counted_and_still_merged(after_search):
    with Rig() as rig:
        rig.thread_worker()
        rig.until_ready(1)
        after_search.append(lambda *_: time.sleep(2 * PERIOD))  # Load can only make it later still.
        audio = say(rig.model, WORDS[:2])
        rig.play(audio, live=True)
        assert rig.finish() == rig.expected(audio)
        assert rig.pool.times.misses == rig.pool.times.frames == 2 * 48 + 32


@given(st.integers(0, 22))
def test_a_change_of_vocabulary_loses_no_word_that_has_begun(frames_in):
    with Rig() as rig:
        flags = np.arange(12)
        rig.decoder.listen(np.isin(flags, [0, 3]))
        audio = say(rig.model, ["w0", "w1", "w3", "w1", "w3", "w0"])
        change = 3 * 48 + frames_in
        rig.play(audio[: change * HOP])
        rig.decoder.listen(np.isin(flags, [1, 3]), since=3 * 48 * 0.012)
        rig.play(audio[change * HOP :])
        assert words(rig.finish()) == ["w0", "w3", "w1", "w3"]


@given(st.integers(40, 100))
def test_a_new_plan_at_any_frame_loses_and_doubles_nothing(change):
    with Rig() as rig:
        audio = say(rig.model, WORDS[:4])
        rig.play(audio[: change * HOP])
        plan, now = rig.model.plan(Vocabulary(words=WORDS[::-1])), change * 0.012
        rig.decoder.change(rig.model, plan, np.ones(12, bool), since=now - 1.2, now=now)
        rig.play(audio[change * HOP :])
        assert rig.finish() == rig.expected(audio)
