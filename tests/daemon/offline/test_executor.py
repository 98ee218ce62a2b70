import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from commands import dask_cluster
from running import is_alive, wait_until
from voxdial.daemon.offline import dask_map, local_map
from voxdial.daemon.offline.executor import Executor
from voxdial.daemon.offline.progress import Stages
from voxdial.dsp import VoxdialError


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(local_map, "WORTH_FORKING_SECONDS", 0)
    monkeypatch.setattr(local_map, "n_cores", lambda: 2)


def where(item):
    time.sleep(0.001)
    return item, os.getpid()


def test_little_work_stays_in_this_process():
    assert Executor().map(where, range(5)) == [(item, os.getpid()) for item in range(5)]


def test_more_work_is_spread_and_comes_back_in_order(eager):
    items, pids = zip(*Executor().map(lambda item: where(item), range(100)), strict=True)
    assert items == tuple(range(100))
    children = set(pids) - {os.getpid()}
    assert children
    assert not any(map(is_alive, children))


def test_an_error_in_a_child_reaches_the_caller(eager):
    def work(item):
        if where(item)[0] == 7:
            raise VoxdialError("seven is bad")

    with pytest.raises(VoxdialError, match="seven is bad"):
        Executor().map(work, range(500))


def test_leaving_early_stops_the_children(eager):
    with Executor() as executor:
        results = executor.stream(where, range(100_000))
        child = next(pid for _, pid in results if pid != os.getpid())
    assert not is_alive(child)


def test_a_killed_child_is_an_error_and_no_hang(eager):
    parent = os.getpid()
    with pytest.raises(VoxdialError, match="was killed"):
        Executor().map(lambda item: where(item)[1] == parent or os._exit(9), range(20))


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_children_do_not_outlive_the_parent(ending):
    script = """
import os, signal, time
from voxdial.daemon.offline import local_map
from voxdial.daemon.offline.executor import Executor
signal.signal(signal.SIGINT, signal.default_int_handler)
local_map.WORTH_FORKING_SECONDS, local_map.n_cores, parent = 0, lambda: 2, os.getpid()
def work(item):
    time.sleep(0.001)
    if os.getpid() != parent:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(900)
Executor().map(work, range(20))
"""
    with subprocess.Popen([sys.executable, "-P", "-c", script], stdout=subprocess.PIPE) as process:
        children = [int(process.stdout.readline()) for _ in range(2)]
        process.send_signal(ending)
        wait_until(lambda: not any(map(is_alive, children)), "the children to end")


def test_stages_are_logged_when_there_is_no_terminal(capsys):
    with Stages() as progress:
        for call in [("Features", 1, 2), ("Features", 2, 2), ("Training", 3, 3)]:
            progress(*call)
    assert capsys.readouterr() == ("", "Features: 2/2\nTraining: 3/3\n")


def test_an_absent_scheduler_is_one_line(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_map, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(VoxdialError, match="cannot reach the Dask scheduler"):
            Executor(f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_a_job_that_a_worker_cannot_unpack_is_an_error_and_no_hang(tmp_path):
    class Job:
        def __reduce__(self):
            return int, ("from another release",)

    with dask_cluster(tmp_path) as dask, Executor(dask.scheduler_address) as executor:
        assert executor.map(abs, range(-50, 0)) == list(range(50, 0, -1))
        with pytest.raises(VoxdialError, match="cannot start the job"):
            executor.map(Job(), range(3))


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(VoxdialError, match=r"voxdial\[dask\]"):
        Executor("tcp://127.0.0.1:8786")
