"""The default model's accuracy on real speakers whom it never heard, by the recordings' own scorer.

Each bound is a little below the figure in docs/accuracy.md, since another processor may round differently.
"""

import json
import subprocess
import sys

import pytest
from voxdial.spotting.stages import DIGITS


def scored(speech, name, words, *flags):
    def output(*command, text=None):
        command = [sys.executable, "-B", *command]
        return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout

    files = sorted((speech / "test" / name).iterdir())
    found = output("-m", "voxdial.daemon", "spot", "--json", *flags, *files)
    table = speech / "test" / f"{name}.tsv"
    return json.loads(output(speech / "score.py", table, "--words", ",".join(words), text=found))


@pytest.mark.parametrize(
    ("name", "grammar", "least"),
    [("connected", "digits", 95), ("numbers-talk", "digits", 68), ("lead-in", "digits", 86)],
)
def test_whole_numbers(speech, name, grammar, least):
    assert scored(speech, name, DIGITS, "--grammar", grammar)["strings_right"] >= least


@pytest.mark.parametrize(("name", "least"), [("typed-room", 79), ("typed-talk", 85)])
def test_typed_keywords(speech, name, least):
    words = ["alexa", "computer", "jarvis"]
    result = scored(speech, name, words, "--words", ",".join(words))
    assert result["detected"] >= least
    assert result["false_alarms"] <= 2
