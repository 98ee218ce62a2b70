"""Posts the sentry while the dialler's wake phrase is all that is listened for."""

import logging
import time
from collections.abc import Collection

from ...dsp import VoxdialError
from ...dsp.arrays import Samples
from ...spotting.decoder import Decoder
from ...spotting.entries import reported_word
from ...spotting.learned.quantiser import LearnedQuantiser, NetworkFrontEnd
from ...spotting.learned.sentry import Sentry, is_long
from ...spotting.learned.steps import STEP
from ...spotting.search.model import HmmModel
from ...spotting.stages import Arrival, Model, Rule, Thresholds, Vocabulary
from ..workers.pool import Pool

_log = logging.getLogger(__name__)


def sentry_for(model: Model, vocabulary: Vocabulary, wake_word: str | None) -> Sentry | None:
    """None unless the phrase is typed and long. Whoever raised its sensitivity is hard to hear, and gets the
    first pass for every frame."""
    quantiser = model.quantiser if isinstance(model, HmmModel) else None
    if not (isinstance(quantiser, LearnedQuantiser) and quantiser.settings.shape.follows_peak):
        return None
    if not wake_word or wake_word in model.words or Thresholds(vocabulary).of(wake_word) < 0:
        return None
    entries = [entry for entry in vocabulary.words if reported_word(entry) == wake_word]
    if not (entries and all(map(is_long, entries))):
        return None
    try:
        return Sentry(wake_word, entries)
    except VoxdialError as error:
        _log.warning("%s; the first pass gets every frame", error)
        return None


def post(sentry: Sentry | None, decoder: Decoder, active: Collection[str | Rule]) -> None:
    """Have the sentry guard the decoder's stream if it hears all that is `active`, and otherwise leave it."""
    if isinstance(front_end := decoder.front_end, NetworkFrontEnd):
        if sentry and set(active) == {sentry.word}:
            sentry.guard(front_end)
        elif isinstance(front_end.sentry, Sentry):
            front_end.sentry.stand_down(front_end)


class Screen:
    """Gives each piece to the decoder's sentry, if any, and times the frames that it alone searches."""

    def __init__(self, decoder: Decoder, pool: Pool) -> None:
        self._decoder, self._pool = decoder, pool
        self._searched: list[tuple[int, int, float, float]] = []

    def spares(self, samples: Samples, captured: float, after_rest: bool) -> bool:
        """Whether the piece has frames, and the decoder needs none of them. It must still be fed later."""
        front_end = self._decoder.front_end
        if not (isinstance(front_end, NetworkFrontEnd) and front_end.sentry):
            return False
        n_frames, n_waited, has_admitted = front_end.screen(samples)
        if n_frames:
            n_replayed = n_frames if after_rest else n_waited
            self._searched.append((n_frames, n_replayed, captured, time.monotonic()))
        return n_frames > 0 and not has_admitted

    def record_times(self) -> None:
        """Several pieces are recorded together, since all code is slow just after waking up."""
        for n_frames, n_replayed, captured, done in self._searched:
            self._pool.times.searched(n_frames, Arrival(captured, STEP, n_replayed), done, self._pool.period)
        self._searched.clear()
