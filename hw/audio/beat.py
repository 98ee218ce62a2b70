"""When to look for a device's next block.

Waiting inside PortAudio makes blocks late. It reads a little past the end of each of ALSA's periods, after
which ALSA may not wake it for the next. So the reader sleeps by itself, and learns the device's beat.
"""

_LATER, _SOONER = 250e-6, 10e-6
"""Seconds by which a look moves after it came too soon, and after it did not. About one in 25 does."""
_FIRST_RETRY = 500e-6
_MOST_RETRY = 1 / 6
"""Of a block."""


class Beat:
    """Times are monotonic seconds. A block lasts `period`."""

    def __init__(self, period: float, now: float) -> None:
        self.period, self._due = period, now + period
        self._retry = self._retry_at = 0.0
        self._n_hoped = 1
        self.waited = 0.0
        """For the block that is overdue. Time for which the whole process stood still does not count."""

    def next_look(self, rest: float) -> float:
        """Blocks may gather for `rest` seconds."""
        if self._retry:
            return self._retry_at
        self._n_hoped = max(round(rest / self.period), 1)
        return self._due + (self._n_hoped - 1) * self.period

    def missed(self, now: float) -> None:
        if now >= self._due:
            self._retry = min(2 * self._retry or _FIRST_RETRY, _MOST_RETRY * self.period)
            self._retry_at, self.waited = now + self._retry, self.waited + self._retry

    def took(self, n_blocks: int, whole_at: float) -> None:
        """The last of them was complete by `whole_at`. Many devices tell only of their own periods."""
        step = _LATER if self._retry or n_blocks < self._n_hoped else -_SOONER * n_blocks
        expected = self._due + (n_blocks - 1) * self.period + step
        self._due = min(max(expected, whole_at - self.period), whole_at + _LATER) + self.period
        self._retry = self.waited = 0.0
