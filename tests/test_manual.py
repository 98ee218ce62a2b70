"""The manual's links lead somewhere, and the README's examples run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import voxdial
from commands import voxdial as run
from voxdial.daemon.offline.demo.show import NUMBER
from voxdial.spotting.stages import DIGITS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "NOTICES.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_sources_exist(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (name, anchor)
    for name in re.findall(r"`((?:daemon|spotting|dsp|hw|benchmarks|docs|tests)/[\w/.-]*)`", prose(page)):
        assert (ROOT / name).exists(), name
    assert page.name == "README.md" or f"{page.name})" in PAGES[0].read_text()


def test_the_readmes_examples_find_the_words_of_the_bundled_recording(tmp_path):
    section = PAGES[0].read_text().partition("## Spot keywords")[2].partition("\n## ")[0]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    programs = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}
    shell, python = (
        subprocess.check_output([*programs[kind], code], cwd=tmp_path, env=env, text=True)
        for kind, code in re.findall(r"(?s)```(sh|python)\n(.*?)```", section)
    )
    assert " ".join(DIGITS[int(key)] for key in NUMBER[:6]) in " ".join(re.findall(r"(?m)\w+$", shell))
    assert "okay telephone" in shell and "okay telephone" in python


def test_the_version_is_one_and_the_same():
    assert voxdial.__version__ in run("--version").out
