"""The frame loop: each piece of audio goes to the workers, and what they find to the dialler."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

import numpy as np

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...spotting.decoder import Decoder
from ...spotting.stages import Detection, without_echoes
from ..sockets.events import Gap, GapCause, NearMiss, speech_event
from ..sockets.publisher import Publisher
from ..telephone.telephone import Telephone
from ..workers.pool import Pool
from .guarding import Screen
from .inputs import REST_S, Chunk, Recording
from .meter import Meter
from .microphone import Microphone
from .no_telephone import NoTelephone
from .numbers import Numbers
from .systemd import Notifier

_log = logging.getLogger(__name__)

_FULL_SCALE = 32767 / 32768
_COUNT_TOGETHER = 64
"""Pieces. A numpy call just after waking up costs far more than its arithmetic."""
_REST_AFTER = RATE // 4
_SPARED_TOGETHER = 8
"""Pieces. A key's tone is noticed at most this late, 0.2 s, and nothing else is listened for meanwhile."""
_LOCK_STEP_SLICE = 0.05
"""Seconds for which the event loop is left unattended while a recording waits for its workers."""


class FrameLoop:
    """It waits for results by blocking, at most until the deadline: that costs far fewer wake-ups than
    returning to the event loop, and the microphone has a thread and a queue of its own.

    `heard` is told of each detection, and `is_keyword` says which words the user has spotted. `between`
    is called after each piece, the one point at which the vocabulary may change, so that a recording gives
    the same result under any load.
    """

    def __init__(
        self,
        source: Microphone | Recording,
        decoder: Decoder,
        pool: Pool,
        telephone: Telephone | NoTelephone,
        events: Publisher,
        notifier: Notifier,
        *,
        heard: Callable[[Detection], None],
        is_keyword: Callable[[str], bool],
        between: Callable[[], None],
        batch: bool,
    ) -> None:
        self.n_samples = 0
        self.gaps = 0
        self._n_clipped = self._sound_end = 0
        self._uncounted: list[Samples] = []
        self._unheard: list[Samples] = []
        """The pieces that only the sentry has had."""
        self._captured, self._is_after_rest = 0.0, False
        self._source, self._decoder, self._pool = source, decoder, pool
        self._telephone, self._events, self._notifier = telephone, events, notifier
        self._heard, self._between, self._batch = heard, between, batch
        self._echo = telephone.echo
        self._screen = Screen(decoder, pool)
        self._meter = Meter()
        self._numbers = Numbers()
        self._acted = asyncio.Event()
        telephone.on_word = lambda word: None if is_keyword(word.word) else self._publish(word)

    @property
    def now(self) -> float:
        """Seconds of audio so far."""
        return self.n_samples / RATE

    def count_clipped(self) -> int:
        """Samples so far at full scale or beyond."""
        if self._uncounted:
            self._n_clipped += int(np.count_nonzero(np.abs(np.concatenate(self._uncounted)) >= _FULL_SCALE))
            self._uncounted.clear()
        return self._n_clipped

    async def run(self) -> None:
        """Returns at the end of a recording, once its last word is delivered."""
        if isinstance(self._source, Recording) and self._source.lock_step:
            async with contextlib.aclosing(self._source.chunks()) as chunks:
                async for chunk in chunks:
                    self._receive(chunk)
                    self._hear()
                    await self._settle()
                    await self._deliver_all()
                    self._act(chunk)
                    await self._settle()
        else:
            await self._source.run(self._take)
        self._hear()
        self._decoder.end()
        await self._settle()
        await self._deliver_all()

    def _take(self, chunk: Chunk) -> None:
        if self._receive(chunk) and len(self._unheard) < _SPARED_TOGETHER and not self._source.resting:
            return
        self._hear()
        if not self._pool.wait(chunk.captured + self._pool.period):
            self._pool.check()
        self._act(chunk)

    def _receive(self, chunk: Chunk) -> bool:
        """Returns whether the sentry has dealt with the piece, so that the rest of the daemon can wait."""
        heard, captured, gap = chunk
        if gap:
            self.gap(gap)
        self._uncounted.append(heard)
        samples = self._echo.cancel(heard, captured, after_gap=bool(gap)) if self._source.live else heard
        self._unheard.append(samples)
        self._is_after_rest = self.n_samples - self._sound_end > _REST_AFTER
        self.n_samples, self._captured = self.n_samples + len(samples), captured
        if is_spared := self._screen.spares(samples, captured, self._is_after_rest):
            self._sound_end = self.n_samples
        return is_spared

    def _hear(self) -> None:
        """Pass on the pieces that have come: first to the decoder, whose frames have a deadline."""
        if not (pieces := self._unheard):
            return
        samples, self._unheard = pieces[0] if len(pieces) == 1 else np.concatenate(pieces), []
        if self._decoder.feed(samples, self._captured, after_rest=self._is_after_rest):
            self._sound_end = self.n_samples
        self._screen.record_times()
        self._telephone.process(samples, self._captured if self._source.live else None)
        if self._events.level_wanted:
            for reading in self._meter.process(samples, self.now):
                self._events.publish(reading)
        if len(self._uncounted) >= _COUNT_TOGETHER:
            self.count_clipped()

    def _act(self, chunk: Chunk) -> None:
        self._deliver()
        self._between()  # New words set the search back, and the dialogue's time must wait for that too.
        self._telephone.hear_until(self._decoder.delivered_s)
        may_rest = self.n_samples - self._sound_end > _REST_AFTER or (self._batch and self._can_batch())
        self._source.resting = may_rest and not self._decoder.awaits_answer
        self._between()
        self._acted.set()
        self._notifier.progress(chunk.captured)

    def _can_batch(self) -> bool:
        """Waking up costs more than searching, so sound that resembles no keyword is taken in long pieces."""
        light = self._pool.frame_cost * REST_S / self._pool.period < self._pool.period / 3
        return light and not self._decoder.deciding

    async def _settle(self) -> None:
        while not self._pool.wait(time.monotonic() + _LOCK_STEP_SLICE):
            self._pool.check()
            await asyncio.sleep(0)

    async def _deliver_all(self) -> None:
        """Deliver, and wait for the rescorer's answers, so that load cannot change a recording's result."""
        self._deliver()
        while self._decoder.awaits_answer:
            await asyncio.sleep(0)
            self._deliver(_LOCK_STEP_SLICE)

    async def lull(self) -> None:
        """Wait until a piece has just been dealt with, when there is the most time before the next."""
        self._acted.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(REST_S):
                await self._acted.wait()

    def catch_up(self) -> None:
        """Take results that came after their deadline."""
        self._pool.wait(0)
        if not self._source.lock_step:
            self._deliver()

    def gap(self, cause: GapCause) -> None:
        self._hear()
        self.gaps += 1
        _log.warning("audio went unheard at %.1f s (%s)", self.now, cause)
        self._events.publish(Gap(cause, round(self.now, 3)))
        self._telephone.gap()

    def _deliver(self, wait: float = 0.0) -> None:
        self._hear()
        if not any(picked := self._decoder.collect(wait)):
            return
        for miss in picked.near_misses:
            if not self._echo.is_echo(miss.start, miss.end):
                self._events.publish(
                    NearMiss(miss.word, float(miss.start), float(miss.end), float(miss.score))
                )
        detections = without_echoes(picked.detections, self._echo.is_echo)
        self._numbers.note(picked.detections, detections)
        for detection in detections:
            self._publish(detection)
            self._telephone.keyword(detection)
        for sentence in picked.sentences:
            self._telephone.sentence(sentence)
        for number in filter(None, map(self._numbers.event, picked.numbers)):
            self._events.publish(number)

    def _publish(self, detection: Detection) -> None:
        self._events.publish(speech_event(detection))
        self._heard(detection)
