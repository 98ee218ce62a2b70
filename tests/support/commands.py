"""Running a `voxdial` command in the test's own process, which spares loading numba each time."""

import gc
import json
import logging
import sys
from typing import NamedTuple
from unittest.mock import patch

import pytest
from click.testing import CliRunner
from voxdial.daemon.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def events(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def words(self):
        return [event["word"] for event in self.events]

    def refusal(self):
        """The one line of a failed command."""
        assert self.status != 0
        (line,) = self.err.splitlines()
        return line


def dask_cluster(folder):
    """One worker process, with every port on loopback."""
    return pytest.importorskip("distributed").LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        n_workers=1,
        threads_per_worker=2,
        memory_limit=None,
        local_directory=folder,
        scheduler_kwargs={"dashboard": False},
    )


def voxdial(*args):
    thresholds = gc.get_threshold()
    with CliRunner().isolation() as (out, err, _), patch("sys.argv", ["voxdial", *map(str, args)]):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
        finally:
            gc.unfreeze()
            gc.set_threshold(*thresholds)
            logging.disable(logging.NOTSET)
        sys.stdout.flush()
        sys.stderr.flush()
        return Outcome(status, out.getvalue().decode(), err.getvalue().decode())
