"""What must give nothing, at default settings: parts of keywords in the real clips of `typed`, and music."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import measuring
import numpy as np
from voxdial.dsp import RATE
from voxdial.dsp.arrays import Samples
from voxdial.hw.audio import read_audio
from voxdial.spotting import Detection, Spotter, Vocabulary, load_model

WORDS = ("alexa", "computer", "jarvis")
OTHERS = {
    "The keyword is the word said and one more": ("alexa stop", "computer lights", "jarvis listen"),
    "The keyword begins like it and ends otherwise": ("electric", "computation", "jargon"),
    "The keyword is only the start of the word said": ("alec", "compute", "jarv=JH AA R V"),
}
_KEPT = 0.6
_FADE = RATE // 50


def cut_short(samples: Samples, found: Detection) -> Samples:
    """The start of the word, faded out, and then the clip's own background."""
    start = samples[: round((found.start + _KEPT * (found.end - found.start)) * RATE)].copy()
    start[-_FADE:] *= np.linspace(1, 0, _FADE)
    return np.concatenate([start, np.resize(samples[: RATE // 4], RATE)])


def main() -> None:
    parser = measuring.arguments(__doc__)
    parser.add_argument("--music", type=Path, help="a folder of pieces that the model was not trained on")
    parser.add_argument("--seconds", type=int, default=90, help="of each piece")
    args = parser.parse_args()
    model = load_model(args.model)

    def spot(vocabulary: Vocabulary, clips: Iterable[Samples]) -> list[list[Detection]]:
        spotters = ((Spotter(model, vocabulary), clip) for clip in clips)
        return [spotter.process(clip) + spotter.flush() for spotter, clip in spotters]

    def fired(words: Sequence[str], clips: Sequence[Samples]) -> str:
        return f"{sum(map(bool, spot(Vocabulary(words=words), clips)))} of {len(clips)} clips"

    clips = [samples for _, samples, _ in measuring.labelled_files(args.speech, "typed", np.inf)]
    whole = zip(clips, spot(Vocabulary(words=WORDS), clips), strict=True)
    starts = [cut_short(clip, found[0]) for clip, found in whole if len(found) == 1]
    rows = [[f"Only the first {_KEPT:.0%} of the keyword is said", fired(WORDS, starts)]]
    rows += [[name, fired(words, clips)] for name, words in OTHERS.items()]
    if args.music:
        paths = sorted(
            each for each in args.music.rglob("*") if each.suffix in (".mp3", ".ogg", ".opus", ".wav")
        )
        pieces = [read_audio(path, 7200)[: args.seconds * RATE] for path in paths]
        hours = sum(map(len, pieces)) / RATE / 3600
        for name, vocabulary in (
            ("digits", Vocabulary(grammar="digits")),
            ("the three keywords", Vocabulary(words=WORDS)),
        ):
            count = sum(map(len, spot(vocabulary, pieces)))
            rows.append([f"{len(pieces)} pieces of music: {name}", f"{count} in {hours:.2f} hours"])
    measuring.table(["Case", "Reported"], rows)


if __name__ == "__main__":
    main()
