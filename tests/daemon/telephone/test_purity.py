"""The dialogue is a pure function, and nothing outside it makes or edits its state.

The rig of test_telephone.py checks the second rule again on running telephones.
"""

import ast
from dataclasses import fields
from pathlib import Path

import pytest
from voxdial.daemon.telephone.state import State

DAEMON = Path(__file__).parents[3] / "daemon"
PARTS = ("dialogue", "call_setup", "state", "keys", "parsing", "reading", "interpretation", "second_thoughts")
PARTS += ("expectations",)
DIALOGUE = {DAEMON / "telephone" / f"{name}.py" for name in PARTS}
DIALOGUE |= set((DAEMON / "telephone" / "handlers").glob("*.py"))
IMPURE = {"asyncio", "hw", "logging", "os", "random", "sockets", "threading", "time"}
STATE_FIELDS = {field.name for field in fields(State)}


def state_edits(source):
    """The calls in the source that make a `State`, or copy one with changes."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func).rpartition(".")[2]
            changed = {keyword.arg for keyword in node.keywords}
            if name in ("State", "cleared") or (name == "replace" and changed & STATE_FIELDS):
                found.append(ast.unparse(node))
    return found


def test_no_module_outside_the_dialogue_makes_or_edits_a_state():
    outside = set((DAEMON / "telephone").glob("*.py")) - DIALOGUE
    assert DAEMON / "telephone" / "telephone.py" in outside
    assert [edit for path in outside for edit in state_edits(path.read_text())] == []


def test_the_telephone_takes_every_state_from_the_dialogue():
    nodes = ast.walk(ast.parse((DAEMON / "telephone" / "telephone.py").read_text()))
    values = {
        ast.unparse(node.value)
        for node in nodes
        if isinstance(node, ast.Assign) and "self._state" in "".join(map(ast.unparse, node.targets))
    }
    assert values == {"self._dialogue.initial()", "self._dialogue.step(self._state, event)"}


@pytest.mark.parametrize("path", sorted(DIALOGUE), ids=lambda path: path.name)
def test_the_dialogue_imports_no_clock_device_or_socket(path):
    imported = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module or "")
    assert not {name.partition(".")[0] for name in imported} & IMPURE


@pytest.mark.parametrize(
    "source", ["replace(before, notice='')", "dataclasses.replace(x, gap_at=0)", "s.State(phase=1)"]
)
def test_the_check_sees_an_edit(source):
    assert state_edits(source) == [source]
