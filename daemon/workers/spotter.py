"""A `Spotter` whose words are shared among worker processes, for `voxdial spot --workers`."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...dsp import RATE
from ...spotting import Spotter, Vocabulary
from ...spotting.stages import Model, Plan
from ..sockets.endpoints import Sockets
from .crew import Crew
from .pool import Pool
from .processes import Processes


class WorkerSpotter(Spotter):
    def __init__(self, model: Model, vocabulary: Vocabulary, crew: Crew) -> None:
        self.crew = crew
        super().__init__(model, vocabulary)

    def _searches(self, model: Model, plan: Plan) -> Pool:
        pool = Pool(self.crew, plan, model.front_end().width, model.hop / RATE)
        while not pool.assemble(0.1):
            pass
        return pool


@contextmanager
def spotter_on_workers(model: Model, vocabulary: Vocabulary, n_workers: int) -> Iterator[WorkerSpotter]:
    with Processes(n_workers) as processes, Sockets() as sockets:
        yield WorkerSpotter(model, vocabulary, Crew(sockets, processes))
