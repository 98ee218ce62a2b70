"""Streaming LPC analysis: cepstra and energy, with their first and second slopes."""

import numpy as np

from ...dsp import lpc
from ...dsp.arrays import Floats, Samples
from ...dsp.framing import Framer
from ...dsp.jit import kernel

N_STATIC = lpc.ORDER + 1
"""The cepstra, then the energy."""
N_FEATURES = 3 * N_STATIC
"""The static features, their deltas, and the deltas of those."""

_REACH = 2
LAG = 2 * _REACH
"""Frames that the slopes look ahead."""

_MASK = 10**-3.0
"""White noise this far below the recent peak is added, so that a quiet line and a noisy one look alike."""
_PEAK_DECAY = 10**-0.01
_SILENT = 1e-12


class Analyser:
    """Turns frames into features that do not depend on the level. Its output lags by `LAG` frames."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._recent = np.empty((0, N_STATIC), np.float32)

    def process(self, frames: Floats) -> Floats:
        if not len(frames):
            return np.empty((0, N_FEATURES), np.float32)
        lags = lpc.autocorrelation(frames)
        static = np.empty((len(frames), N_STATIC), np.float32)
        self._peak = _mask(lags, self._peak, static[:, -1])
        static[:, :-1] = lpc.cepstra(lpc.levinson(lags))
        before = self._recent if len(self._recent) else static[:1].repeat(LAG, axis=0)
        static = np.concatenate([before, static])
        self._recent = static[-2 * LAG :].copy()
        slopes = lpc.deltas(static, _REACH)
        return np.hstack([static, slopes, lpc.deltas(slopes, _REACH)])[LAG:-LAG]


def analyse(samples: Samples, hop: int) -> Floats:
    """`[n_frames, N_FEATURES]` for one recording, less its last `LAG` frames."""
    return Analyser().process(Framer(hop).process(samples))


@kernel
def _mask(lags: lpc.Doubles, peak: float, energies: Floats) -> float:
    """Add the masking noise to `lags`, and give each frame's log energy relative to the recent peak."""
    for t in range(len(lags)):
        peak = max(peak * _PEAK_DECAY, lags[t, 0], _SILENT)
        lags[t, 0] += _MASK * peak
        energies[t] = np.log(lags[t, 0] / peak)
    return peak
