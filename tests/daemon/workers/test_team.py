import os
import signal
import tempfile
import time
from pathlib import Path

import pytest
from running import is_alive
from voxdial.daemon.workers import wire
from voxdial.daemon.workers.team import Team, WorkerDied


def test_answers_come_in_order_however_long_each_task_takes():
    def perform(task):
        time.sleep(0.2 if task == b"0" else 0)
        return task + b" %d" % os.getpid()

    with Team(3, perform) as team:
        pids = [member.hello.pid for member in team.members]
        answers = [tuple(map(int, each.split())) for each in team.map(b"%d" % n for n in range(30))]
    assert [n for n, _ in answers] == list(range(30))
    assert [pid for _, pid in answers[:3]] == pids
    assert not any(map(is_alive, pids))


def test_an_answer_may_be_larger_than_a_remote_workers():
    with Team(1, lambda task: bytes(wire.MAX_REPLY_BYTES + 1)) as team:
        assert [len(answer) for answer in team.map([b""])] == [wire.MAX_REPLY_BYTES + 1]


def test_a_team_at_work_has_nothing_on_disk(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("RUNTIME_DIRECTORY", folder)
        with Team(1, bytes.upper) as team:
            assert not list(Path(folder).iterdir())
            assert list(team.map([b"a"])) == [b"A"]


def test_a_program_may_ignore_sigchld():
    handler = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        with Team(1, bytes.upper) as team:
            assert list(team.map([b"a"])) == [b"A"]
    finally:
        signal.signal(signal.SIGCHLD, handler)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_stopped_worker_is_named(fault):
    with Team(2, lambda task: task, timeout=1) as team:
        os.kill(pid := team.members[1].hello.pid, fault)
        with pytest.raises(WorkerDied, match=str(pid)):
            list(team.map([b"a", b"b"]))
    assert not is_alive(pid)
