"""CPU of the running daemon, master and workers together, on speech and in a quiet room."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import measuring
import numpy as np
import soundfile
from voxdial.dsp import RATE

_SETTLING = 2


def measure(source: object, args: argparse.Namespace, *flags: str) -> list[str]:
    with measuring.daemon(
        "--input", source, "--workers", args.workers, "--model", args.model, *flags
    ) as daemon:
        next(daemon.events())
        time.sleep(_SETTLING)
        before = daemon.status()
        used = -np.array([measuring.cpu_seconds(pid) for pid in measuring.pids(before)])
        began = time.monotonic()
        time.sleep(args.seconds)
        used += [measuring.cpu_seconds(pid) for pid in measuring.pids(before)]
        used /= time.monotonic() - began
        after = daemon.status()
    if measuring.pids(after) != measuring.pids(before):
        sys.exit("a worker was replaced during the measurement")
    frames, searched, misses = (
        after[name] - before[name] for name in ("frames", "searched_frames", "deadline_misses")
    )
    shares = [f"{share:.2%}" for share in (used.sum(), used[0], used[1:].sum())]
    return [
        *shares,
        f"{searched / frames:.0%}",
        "{p50:.2f} / {p99:.2f}".format(**after["frame_time_ms"]),
        misses,
    ]


def main() -> None:
    parser = measuring.arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="measured for each row")
    parser.add_argument("--workers", type=int, default=2, help="worker processes")
    parser.add_argument("--device", help="also measure this sound device, with whatever it hears")
    args = parser.parse_args()
    speech = measuring.talk(args.speech, args.seconds + 30)
    quiet = np.random.default_rng(0).normal(0, 10 ** (-55 / 20), len(speech))
    with tempfile.TemporaryDirectory() as folder:
        talk, room = Path(folder, "talk.wav"), Path(folder, "room.wav")
        soundfile.write(talk, speech, RATE)
        soundfile.write(room, quiet, RATE)
        rows = [
            ["Speech, waiting for the wake phrase", *measure(talk, args)],
            [
                "Speech, digits and commands",
                *measure(talk, args, "--wake-word", "none", "--grammar", "digits"),
            ],
            ["Quiet room", *measure(room, args)],
        ]
        if args.device:
            rows.append([f"Device {args.device}", *measure(args.device, args)])
        _, peer = measuring.pocketsphinx(args.speech, [talk])
    rows.append(["PocketSphinx on the same speech, decoding only", f"{peer:.2%}", *[""] * 5])
    measuring.table(
        ["Case", "Of a core", "Master", "Workers", "Frames searched", "Frame ms, p50 / p99", "Misses"], rows
    )


if __name__ == "__main__":
    main()
