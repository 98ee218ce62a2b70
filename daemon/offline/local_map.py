"""A map over this machine's cores that forks only once the work has shown itself to be worth it.

The first item runs in the caller, so the children inherit loaded kernels, the function and the items.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from ...dsp import VoxdialError

WORTH_FORKING_SECONDS = 0.5
_BATCH_SECONDS = 0.1

_inherited: tuple[Callable[[Any], Any], Sequence[Any]] | None = None
"""Set only in a child."""


def n_cores() -> int:
    """Cores that this process may use; one where forking is not known to be safe."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1


def map_locally(function: Callable[[Any], Any], items: Sequence[Any]) -> Generator[Any, None, None]:
    spent = first = 0.0
    for done, item in enumerate(items):
        left = len(items) - done
        # The first item also pays for loading kernels, so it counts only if it was very long.
        each = spent / (done - 1) if done > 1 else max(first - 2, 0)
        if left > 1 and each * left > WORTH_FORKING_SECONDS and n_cores() > 1 and _inherited is None:
            batch = max(1, min(int(_BATCH_SECONDS / each), left // (4 * n_cores())))
            yield from _map_forked(function, items[done:], batch)
            return
        began = time.process_time()
        result = function(item)
        if done:
            spent += time.process_time() - began
        else:
            first = time.process_time() - began
        yield result


def _map_forked(function: Callable[[Any], Any], items: Sequence[Any], batch: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(min(n_cores(), len(items)), context, _adopt, (function, items))
    try:
        # Futures are left pending on the way out: the pool fails on a cancelled one when a child dies.
        starts = range(0, len(items), batch)
        pending = [pool.submit(_run, start, start + batch) for start in starts][::-1]
        while pending:
            yield from pending.pop().result()
    except BrokenProcessPool:
        raise VoxdialError("a worker process was killed; the machine may be out of memory") from None
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        raise
    finally:
        pool.shutdown()


def _adopt(function: Callable[[Any], Any], items: Sequence[Any]) -> None:
    import multiprocessing

    global _inherited
    _inherited = function, items
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C for all.
    parent = multiprocessing.parent_process()

    def follow_parent() -> None:
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _run(start: int, stop: int) -> list[Any]:
    assert _inherited is not None
    function, items = _inherited
    return [function(item) for item in items[start:stop]]
