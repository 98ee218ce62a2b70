"""Text files as people save them."""

import codecs
import os
from collections.abc import Iterator
from pathlib import Path

from ..dsp import VoxdialError
from .atomic import write_atomically

MAX_BYTES = 32 << 20
LONGEST_LINE = 1 << 20

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def _encoding(data: bytes, named: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if named:
        return named
    # UTF-16 without a mark: spaces, digits and line ends leave zeros, nearly all on one side.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if len(data) % 2 == 0 and max(even, odd) > max(4 * min(even, odd), len(data) // 20):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, encoding: str | None = None, *, advice: str = "save it as UTF-8") -> str:
    """Decode by byte-order mark, else by `encoding`, else as UTF-8 or UTF-16. Lines end in "\\n".

    A legacy code page is never guessed: the error names the line, and ends with `advice`.
    """
    encoding = _encoding(data, encoding)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise VoxdialError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise VoxdialError(f"line {line} is not {encoding.upper()} text; {advice}") from None
    return _with_plain_ends(text.lstrip("\ufeff").rstrip("\x1a\0"))


def _with_plain_ends(text: str) -> str:
    if "\0" in text:
        raise VoxdialError("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(
    path: str | os.PathLike[str], encoding: str | None = None, *, advice: str = "save it as UTF-8"
) -> str:
    """Read a file through `decode_text`. Errors name the file."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise VoxdialError(f"it is larger than the limit of {MAX_BYTES >> 20} MB")
        return decode_text(data, encoding, advice=advice)
    except OSError as error:
        raise VoxdialError(f"cannot read {path}: {error.strerror}") from None
    except VoxdialError as error:
        raise VoxdialError(f"cannot read {path}: {error}") from None


def read_lines(
    path: str | os.PathLike[str], encoding: str | None = None, *, advice: str = "save it as UTF-8"
) -> Iterator[str]:
    """The lines of `read_text`, from a file of any size, cut at `LONGEST_LINE`. Errors name no file."""
    n_lines, start, is_cut = 0, "", False
    try:
        for text in _decoded_blocks(path, encoding):
            *ends, rest = text.split("\n")
            for end in ends:
                if not is_cut:
                    yield (start + end)[:LONGEST_LINE]
                n_lines, start, is_cut = n_lines + 1, "", False
            start = "" if is_cut else start + rest
            if len(start) >= LONGEST_LINE:  # Now, as the line may never end.
                yield start[:LONGEST_LINE]
                start, is_cut = "", True
        yield start
    except OSError as error:
        raise VoxdialError(str(error.strerror)) from None
    except LookupError:
        raise VoxdialError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = n_lines + error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
        raise VoxdialError(
            f"line {line} is not {(encoding or error.encoding).upper()} text; {advice}"
        ) from None
    except UnicodeError:  # Python's "utf-16" needs a byte-order mark.
        raise VoxdialError(f"it is not {encoding} text; {advice}") from None


def _decoded_blocks(path: str | os.PathLike[str], encoding: str | None) -> Iterator[str]:
    with Path(path).open("rb") as file:
        data = file.read(LONGEST_LINE)
        encoding = _encoding(data, encoding)
        "".encode(encoding)  # Refuses codecs that are not for text, such as hex.
        decoder = codecs.getincrementaldecoder(encoding)()
        text = decoder.decode(data).lstrip("\ufeff")
        while data := file.read(LONGEST_LINE):
            # A line end may lie across two blocks.
            whole = max(len(text.rstrip("\r")), len(text) - 3)
            yield _with_plain_ends(text[:whole])
            text = text[whole:] + decoder.decode(data)
        yield _with_plain_ends((text + decoder.decode(b"", final=True)).rstrip("\x1a\0"))


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8, whole or not at all, making the folder if need be."""
    try:
        Path(path).resolve().parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text.encode())
    except OSError as error:
        raise VoxdialError(f"cannot write {path}: {error.strerror}") from None
