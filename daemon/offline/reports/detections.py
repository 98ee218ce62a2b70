"""The output formats of `voxdial spot`."""

import csv
import io
import os
import sys
from collections.abc import Sequence

from ....spotting import Detection, Phrase
from ...sockets.events import speech_event
from ...spreadsheets import inert

FORMATS = ("text", "json", "csv", "audacity")


def printable(name: str) -> str:
    """A file name as valid Unicode; bytes that are not UTF-8 become escapes."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _csv_row(*cells: object) -> bytes:
    row = io.StringIO()
    csv.writer(row).writerow(cells)
    return row.getvalue().encode()


class DetectionWriter:
    """Writes to standard output, always in UTF-8."""

    def __init__(self, form: str) -> None:
        self._form, self._seq = form, 0
        if form == "csv":
            sys.stdout.buffer.write(_csv_row("file", "start", "end", "word", "score"))

    def write(self, file: str, detections: Sequence[Detection]) -> None:
        if detections:
            name = printable(file)
            sys.stdout.buffer.write(b"".join([self._line(name, each) for each in detections]))
            sys.stdout.buffer.flush()

    def _line(self, file: str, found: Detection) -> bytes:
        self._seq += 1
        if self._form == "json":
            return speech_event(found, file).encode(self._seq) + b"\n"
        if isinstance(found, Phrase):  # The rule's name tells it from a word.
            found = Detection(f"<{found.rule}> {found.text}", found.start, found.end, found.score)
        if self._form == "csv":
            return _csv_row(inert(file), found.start, found.end, inert(found.word), found.score)
        if self._form == "audacity":
            return f"{found.start:.6f}\t{found.end:.6f}\t{found.word}\n".encode()
        name = file if file.isprintable() else repr(file)
        return f"{name}  {found.start:7.2f} {found.end:7.2f}  {found.score:.2f}  {found.word}\n".encode()
