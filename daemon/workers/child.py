"""The program of a worker that the master starts: `python -m ... ENDPOINT MASTER_PID`."""

import ctypes
import os
import signal
import sys

from ..lean import without_scipy

_PR_SET_PDEATHSIG = 1


@without_scipy()
def _main(endpoint: str, master: int) -> None:
    # The kernel ends even a stopped or compiling worker. Elsewhere it notices when orders stop.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    # Imported while the master is still loading its model, so that the two overlap.
    from ...dsp import jit  # noqa: F401
    from .worker import serve

    serve(endpoint, wanted=lambda: os.getppid() == master)


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]))
