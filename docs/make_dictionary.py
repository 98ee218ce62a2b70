"""Packs the CMU Pronouncing Dictionary: `python docs/make_dictionary.py FOLDER`.

FOLDER holds `cmudict.dict` and `LICENSE`, as github.com/cmusphinx/cmudict does. Lines are kept as they are.
"""

import sys
import zipfile
from itertools import groupby
from pathlib import Path

from voxdial.spotting.learned.lexicon import DICTIONARY, PAGES, headword

WORDS_ON_A_PAGE = 512
"""Larger pages pack a little better, and take longer to unpack for each look-up."""


def pack(folder: Path, out: Path) -> None:
    lines = sorted((folder / "cmudict.dict").read_text("ascii").splitlines(keepends=True), key=headword)
    entries = ["".join(variants) for _, variants in groupby(lines, headword)]
    members = {"LICENSE": (folder / "LICENSE").read_text("ascii")}
    for first in range(0, len(entries), WORDS_ON_A_PAGE):
        members[PAGES + headword(entries[first])] = "".join(entries[first : first + WORDS_ON_A_PAGE])
    with zipfile.ZipFile(out, "w") as archive:
        for name, text in members.items():
            # A bare ZipInfo has a fixed date, so equal sources give equal bytes.
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED, 9)


if __name__ == "__main__":
    pack(Path(sys.argv[1]), DICTIONARY)
