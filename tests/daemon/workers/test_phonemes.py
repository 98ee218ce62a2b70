import os
import signal

import numpy as np
import pytest
from running import is_alive
from voxdial.daemon.workers.phonemes import WorkerTeam, plan_moves
from voxdial.dsp import VoxdialError
from voxdial.spotting.phonemes.model import bundled_model
from voxdial.spotting.phonemes.search import decode
from word_takes import spaced, tight


def test_workers_give_the_same_path_and_balancing_evens_their_load():
    model = bundled_model()
    frames = model.frames(spaced([tight("she sees seven green trees")]))
    alone, unevenness = decode(model, frames), {}
    with WorkerTeam(model, 3) as team:
        for balance in (True, False):
            team.balance, team.unevenness, team.n_moves = balance, 0, 0
            assert decode(model, frames, team) == alone
            assert (team.n_moves > 0) == balance
            unevenness[balance] = team.unevenness
        assert unevenness[True] < unevenness[False]

        pids = [member.hello.pid for member in team.members]
        os.kill(pids[1], signal.SIGKILL)
        with pytest.raises(VoxdialError, match=str(pids[1])):
            decode(model, frames, team)
    assert not any(map(is_alive, pids))


def test_the_phone_that_evens_a_pair_best_is_moved():
    owners = np.array([0, 0, 0, 1])
    assert plan_moves(np.array([60.0, 38, 5, 25]), owners, 2) == {1: 1}
    assert plan_moves(np.array([20.0, 20, 10, 48]), owners, 2) == {}
    assert plan_moves(np.array([100.0, 0, 0, 0]), owners, 2) == {}
