"""Accuracy at default settings, by the reference scorer. `--peer` runs PocketSphinx on the same files."""

import json
import subprocess
import sys
from pathlib import Path

import soundfile
from measuring import VOXDIAL, arguments, table
from voxdial.spotting.stages import DIGITS

TYPED = ("alexa", "computer", "jarvis")


def output(*command: object, text: str | None = None) -> str:
    return subprocess.run([*map(str, command)], input=text, capture_output=True, text=True, check=True).stdout


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--peer", action="store_true", help="measure PocketSphinx instead")
    parser.add_argument("--threshold", default="1e-20", help="of the peer's keyword search")
    options = parser.parse_args()
    speech: Path = options.speech

    def spot(name: str, words: tuple[str, ...] | None) -> str:
        """`None` is the digit grammar."""
        files = sorted((speech / "test" / name).iterdir())
        if options.peer:
            mode = ",".join(f"{word}={options.threshold}" for word in TYPED) if words == TYPED else "grammar"
            return output(sys.executable, speech / "pocketsphinx_baseline.py", mode, *files)
        flags = ["--words", ",".join(words)] if words else ["--grammar", "digits"]
        return output(*VOXDIAL, "spot", "--json", "--model", options.model, *flags, *files)

    rows = []
    sets = {"words-clean": DIGITS, "words-phone": DIGITS, "numbers": None, "connected": None, "accents": None}
    for name, words in (sets | {"typed": TYPED}).items():
        scorer = [sys.executable, speech / "score.py", speech / "test" / f"{name}.tsv"]
        result = json.loads(output(*scorer, "--words", ",".join(words or DIGITS), text=spot(name, words)))
        strings = "" if words else f"{result['strings_right']}%"
        rows.append([name, f"{result['detected']}%", f"{result['false_alarms']}%", strings])
    hours = sum(soundfile.info(path).duration for path in (speech / "test" / "chatter").iterdir()) / 3600
    alarms = len(spot("chatter", TYPED).splitlines())
    rows.append(["chatter", "", f"{alarms}, or {alarms / hours / len(TYPED):.2f} per keyword-hour", ""])
    table(["Set", "Detected", "False alarms", "Strings right"], rows)


if __name__ == "__main__":
    main()
