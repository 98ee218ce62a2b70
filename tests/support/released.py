"""What release 0.1.0 (commit 392d963) stored and answered, as `tests/promises/record.py` wrote it down."""

import json
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

STORED = Path(__file__).parents[1] / "promises" / "0.1.0"
METHODS = ("fuzzy-vq", "dtw", "hmm", "2dhmm", "chmm", "mlp", "inbc")


@cache
def recorded(name):
    return json.loads((STORED / f"{name}.json").read_text(encoding="utf-8"))


def copy_of_state(folder):
    """Opening a phone book may migrate it, so no test opens the stored one."""
    return shutil.copytree(STORED / "state", folder / "state")


def same_detections(expected):
    """Equal to a list of keyword events or detections as dicts, but for another processor's rounding."""
    return [_Detection(one) for one in expected]


@dataclass(eq=False)
class _Detection:
    expected: dict

    def __eq__(self, found):
        return (
            found["word"] == self.expected["word"]
            and (found["start"], found["end"])
            == pytest.approx((self.expected["start"], self.expected["end"]), abs=0.02)
            and found["score"] == pytest.approx(self.expected["score"], abs=0.005)
        )
