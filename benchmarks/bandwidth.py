"""How far one worker's search is from the limit that memory bandwidth sets."""

import time

import measuring
import numpy as np
from vocabularies import N_STATES, Words
from voxdial.spotting.loading import open_search
from voxdial.spotting.search.memberships import dense
from voxdial.spotting.stages import Block

_BYTES_PER_STATE = 28
"""The least for eq. 5-9: a score and a length read and written, two transitions and an output's index."""


def copy_rate(n_bytes: int) -> float:
    """Bytes read plus bytes written in a second, within a working set of this size."""
    source, target = np.ones((2, n_bytes // 2), np.uint8)
    times = []
    for _ in range(max(5, min(2000, 2**30 // n_bytes))):
        began = time.perf_counter()
        target[:] = source
        times.append(time.perf_counter() - began)
    return n_bytes / float(np.median(times))


def main() -> None:
    parser = measuring.arguments(__doc__)
    parser.add_argument(
        "--tied", type=int, nargs="*", default=[7200, 72_000], help="sizes, shared distributions"
    )
    parser.add_argument(
        "--own", type=int, nargs="*", default=[720, 7200], help="sizes, a distribution per state"
    )
    parser.add_argument("--frames", type=int, default=500, help="for each size")
    args = parser.parse_args()
    main_memory = copy_rate(2**29)
    rows = []
    for own, sizes in ((False, args.tied), (True, args.own)):
        words = Words(args.model, args.speech, own=own)
        frames = words.rows[: args.frames]
        phone_units = words.model.quantiser.streams[0].n_units
        n_members = np.count_nonzero(dense(frames, words.model.quantiser.streams)[:, :phone_units]) / len(
            frames
        )
        for n_words in sizes:
            search = open_search(words.plan(n_words).share(range(n_words)))
            search.process(Block(0, frames[:1]))
            began = time.perf_counter()
            for first in range(len(frames)):
                search.process(Block(first, frames[first : first + 1]))
            seconds = (time.perf_counter() - began) / len(frames)
            n_bytes = round(n_words * N_STATES * (_BYTES_PER_STATE + 4 * n_members * own))
            rate = n_bytes / seconds
            rows.append(
                [
                    f"{n_words}, {'own' if own else 'shared'} distributions",
                    f"{seconds * 1e3:.2f}",
                    f"{n_bytes / 1e6:.1f}",
                    f"{rate / 1e9:.1f}",
                    f"{rate / copy_rate(n_bytes):.0%}",
                    f"{rate / main_memory:.0%}",
                ]
            )
    measuring.table(
        ["Words", "ms a frame", "MB a frame", "GB/s", "Of a copy that size", "Of main memory"], rows
    )
    print(f"A copy in main memory moves {main_memory / 1e9:.1f} GB/s")


if __name__ == "__main__":
    main()
