"""Turns the counts of `count_blocks.c` into cycles, by LLVM's model of a processor's pipeline."""

import re
import subprocess
from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

_COVERED = 0.99
"""The share of the instructions whose blocks are simulated. The rest are taken to cost as much each."""
_ITERATIONS = 30
_SEPARATORS = {"aarch64": bytes.fromhex("000040d4"), "x86_64": b"\x90" * 15 + b"\xf4"}
"""A `hlt` parts the blocks in one listing. On x86, `nop`s keep a misread instruction from swallowing it."""
_JUMP = re.compile(r"(?m)^\s*(notrack\s+)?(callq?|retq?|jmpq?|bl|blr|br|svc|syscall)\b.*$")
"""llvm-mca takes a call to last 100 cycles, though the code that is called has its own counts."""


class Counts(NamedTuple):
    runs: Counter[tuple[bytes, int]]
    """For each block, with its count of instructions, how often it ran."""
    missed_bytes: int

    @property
    def n_instructions(self) -> int:
        return sum(n_runs * size for (_, size), n_runs in self.runs.items())


def stretches(text: str) -> Iterator[Counts]:
    runs: Counter[tuple[bytes, int]] = Counter()
    for first, second, *code in map(str.split, text.splitlines()):
        if first == "missed":
            yield Counts(runs, int(second))
            runs = Counter()
        else:
            runs[bytes.fromhex(code[0]), int(second)] += int(first)


def _llvm(tool: str, text: str, *flags: str) -> str:
    return subprocess.run(
        [f"{tool}-19", *flags], input=text, capture_output=True, text=True, check=True
    ).stdout


def _cycles_of(blocks: Sequence[bytes], machine: str, cpu: str) -> dict[int, float]:
    """By each block's place, leaving out any that LLVM cannot read. A block is simulated as a loop, in which
    every access hits the first cache and no branch is mispredicted."""
    code = " ".join(map(hex, b"".join(block + _SEPARATORS[machine] for block in blocks)))
    listing = _llvm("llvm-mc", code, "--disassemble", f"-triple={machine}", f"-mcpu={cpu}")
    *texts, _ = re.split(r"(?m)(?:^\s*nop\n)*^\s*hlt.*$", listing.replace(".text", ""))
    assert len(texts) == len(blocks), f"{len(blocks)} blocks were read as {len(texts)}"
    regions = "".join(
        f"# LLVM-MCA-BEGIN at{at}\n{_JUMP.sub('nop', text)}\n# LLVM-MCA-END\n"
        for at, text in enumerate(texts)
    )
    flags = f"-mtriple={machine}", f"-mcpu={cpu}", f"-iterations={_ITERATIONS}", "-all-views=false"
    report = _llvm("llvm-mca", regions, *flags, "-summary-view", "-skip-unsupported-instructions=any")
    found = re.findall(r"Code Region - at(\d+)\s+Iterations.*\n.*\nTotal Cycles: +(\d+)", report)
    return {int(at): int(total) / _ITERATIONS for at, total in found}


def cycles(counts: Counts, machine: str, cpu: str) -> float:
    ranked = sorted(counts.runs, key=lambda block: -block[1] * counts.runs[block])
    sizes, total = [block[1] * counts.runs[block] for block in ranked], counts.n_instructions
    hot = ranked[: 1 + bisect(list(accumulate(sizes)), _COVERED * total)]
    each = _cycles_of([code for code, _ in hot], machine, cpu)
    return sum(own * counts.runs[hot[at]] for at, own in each.items()) * total / sum(sizes[at] for at in each)
