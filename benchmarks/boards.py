"""Estimates what both passes cost on a Raspberry Pi, and checks the method on this machine, an x86 with AVX2.

qemu counts the blocks of code that run, and the bytes that miss the board's last cache. The estimate is
llvm-mca's cycles at the board's clock, plus those bytes at its memory's speed.
It needs gcc, Debian 12's qemu-user and llvm-19, and one run of `.ci/aarch64`.
"""

import json
import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cycles
import measuring
import soundfile
from board_work import CASES
from llvmlite import binding
from voxdial.dsp import RATE
from voxdial.dsp.jit import kernel

_TALK_S = 3
_HERE = Path(__file__).parent
_MEGABYTE = 1 << 20


class Board(NamedTuple):
    machine: str
    cpu: str
    pipeline: str
    """LLVM has no model of the A76 itself. The Neoverse N1 is its twin for servers."""
    features: str
    hertz: float
    cache_bytes: int
    bytes_per_second: float
    """An assumption, for one core."""


BOARDS = {
    "pi4": Board("aarch64", "cortex-a72", "cortex-a72", "+neon", 1.8e9, _MEGABYTE, 4e9),
    "pi5": Board("aarch64", "cortex-a76", "neoverse-n1", "+neon", 2.4e9, 5 * _MEGABYTE // 2, 10e9),
}


@kernel
def _multiply_and_add(n_times: int) -> int:
    value = n_times
    for _ in range(n_times):
        value = value * value + 1
    return value


def this_machine() -> Board:
    """qemu has nothing past AVX2. The clock is timed, since a virtual machine does not tell its boost."""
    n_times, cycles_each = 50_000_000, 4
    hertz = n_times * cycles_each / min(timeit.repeat(partial(_multiply_and_add, n_times), number=1))
    features = "+avx,+avx2,+fma,-sha,-vaes"
    return Board("x86_64", "znver3", binding.get_host_cpu_name(), features, hertz, 32 * _MEGABYTE, 20e9)


def run(board: Board, python: list[object], arguments: list[object], **more: str) -> dict[str, float]:
    env = os.environ | {"NUMBA_CPU_NAME": board.cpu, "NUMBA_CPU_FEATURES": board.features, **more}
    if board.machine == "x86_64":  # qemu 7.2 crashes on the gathers in numpy's sorting.
        env["NPY_DISABLE_CPU_FEATURES"] = "X86_V3"
    command = [*map(str, [*python, _HERE / "board_work.py", *arguments])]
    return dict(json.loads(subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout))


def estimate(
    name: str, aarch64: Path, inputs: list[Path], cases: list[str], plugin: Path
) -> list[list[object]]:
    board, out = BOARDS.get(name) or this_machine(), plugin.with_name(name)
    is_own = board.machine == "x86_64"
    measured = run(board, [sys.executable], [*inputs, *cases]) if is_own else {}
    python: list[object] = ["qemu-x86_64", sys.executable] if is_own else [aarch64 / "python"]
    emulation = {"QEMU_CPU": "max" if is_own else board.cpu}
    run(
        board,
        python,
        [*inputs, *cases],
        **emulation,
        QEMU_PLUGIN=f"{plugin},out={out},cache={board.cache_bytes}",
    )
    rows: list[list[object]] = []
    for case, counts in zip(cases, list(cycles.stretches(out.read_text()))[1::2], strict=True):
        audio_s = soundfile.info(inputs[case == "second-pass"]).duration
        seconds = cycles.cycles(counts, board.machine, board.pipeline) / board.hertz
        seconds += counts.missed_bytes / board.bytes_per_second
        millions = (f"{each / audio_s / 1e6:.1f}" for each in (counts.n_instructions, counts.missed_bytes))
        times = (f"{1000 * each / audio_s:.1f}" if each else "" for each in (seconds, measured.get(case)))
        rows.append([name, case, *millions, *times])
    return rows


def main() -> None:
    parser = measuring.arguments(__doc__)
    parser.add_argument("--boards", nargs="+", choices=["this", *BOARDS], default=["this", *BOARDS])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    default = os.environ.get("VOXDIAL_AARCH64", measuring.ROOT / "build/aarch64")
    parser.add_argument("--aarch64", type=Path, default=default, help="the folder of `.ci/aarch64`")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        talk, order, plugin = (Path(folder, name) for name in ("talk.wav", "order.wav", "count.so"))
        soundfile.write(talk, measuring.talk(args.speech, 2 * _TALK_S)[-_TALK_S * RATE :], RATE)
        soundfile.write(order, measuring.labelled_files(args.speech, "connected", 0)[0][1], RATE)
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", _HERE / "count_blocks.c", "-o", plugin], check=True)
        rows = [
            row
            for name in args.boards
            for row in estimate(name, args.aarch64, [talk, order], args.cases, plugin)
        ]
    head = ["Board", "Work on a second of audio", "Million instructions", "MB from memory"]
    measuring.table([*head, "Estimated ms", "Measured ms"], rows)


if __name__ == "__main__":
    main()
