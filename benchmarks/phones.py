"""The phoneme search on speakers set aside: its time by workers, beam and balancing, or its accuracy."""

import math
import time
from contextlib import nullcontext
from pathlib import Path

import measuring
import numpy as np
import soundfile
from voxdial.daemon.workers.phonemes import WorkerTeam
from voxdial.dsp import RATE
from voxdial.dsp.arrays import Samples
from voxdial.spotting.corpus import Utterance, read_index
from voxdial.spotting.phonemes.model import bundled_model
from voxdial.spotting.phonemes.scoring import Errors, count_errors
from voxdial.spotting.phonemes.search import BEAM, decode

Speech = list[tuple[Utterance, Samples]]


def set_aside(corpus: Path, source: str, seconds: float) -> Speech:
    """About this much speech, taken evenly from the utterances of one data set."""
    utterances = [u for u in read_index(corpus) if u.set_aside and u.source == source]
    stride = max(1, round(sum(u.end - u.start for u in utterances) / seconds))
    # Seeking is far quicker here than decoding whole files, as `corpus.with_audio` does.
    return [
        (
            u,
            soundfile.read(
                corpus / u.audio, start=round(u.start * RATE), stop=round(u.end * RATE), dtype="float32"
            )[0],
        )
        for u in utterances[::stride]
    ]


def accuracy(corpus: Path, seconds: float) -> None:
    rows = []
    models = [bundled_model("independent"), bundled_model("dependent")]
    for source in ("librispeech", "an4", "commands", "speechocean"):
        speech = set_aside(corpus, source, seconds)
        row: list[object] = [source, len({utterance.speaker for utterance, _ in speech})]
        for model in models:
            counts = [
                count_errors(
                    [name for _, phones in utterance.words for name, _, _ in phones],
                    [heard.phone for heard in decode(model, model.frames(samples))],
                )
                for utterance, samples in speech
            ]
            errors = Errors(*np.sum(counts, axis=0).tolist())
            row += [f"{errors.percent_correct:.1f}", f"{errors.percent_accuracy:.1f}"]
        rows.append([*row, errors.n_phones])
    measures = [f"{kind} {name}" for kind in ("CI", "CD") for name in ("%Correct", "%Accuracy")]
    measuring.table(["Data", "Speakers", *measures, "Phones"], rows)


def timing(corpus: Path, seconds: float, team_sizes: list[int]) -> None:
    speech, model = set_aside(corpus, "librispeech", seconds), bundled_model()
    utterances = [model.frames(samples) for _, samples in speech]
    heard_seconds = sum(len(samples) for _, samples in speech) / RATE
    alone = {beam: [decode(model, frames, beam=beam) for frames in utterances] for beam in (math.inf, BEAM)}
    rows = []
    for n_workers in team_sizes:
        with WorkerTeam(model, n_workers) if n_workers else nullcontext() as team:
            decode(model, utterances[0][:20], team)  # Loads the kernels.
            for beam, balance in [(math.inf, False), (BEAM, False), (BEAM, True)][
                : 3 if n_workers > 1 else 2
            ]:
                if team:
                    team.balance, team.unevenness, team.n_moves = balance, 0, 0
                began = time.perf_counter()
                heard = [decode(model, frames, team, beam) for frames in utterances]
                taken = time.perf_counter() - began
                rows.append(
                    [
                        n_workers,
                        "none" if beam == math.inf else f"{beam:g}",
                        "yes" if balance else "no",
                        f"{1000 * taken / heard_seconds:.1f}",
                        round(team.unevenness / sum(map(len, utterances))) if team else 0,
                        team.n_moves if team else 0,
                        "yes" if heard == alone[beam] else "NO",
                    ]
                )
    head = ["Workers", "Beam", "Balancing", "ms per audio second", "Unevenness", "Moves", "Same path"]
    measuring.table(head, rows)
    print(f"{heard_seconds:.0f} s of speech, {model.n_hmms} HMMs")


def main() -> None:
    parser = measuring.arguments(__doc__)
    parser.add_argument("--accuracy", action="store_true", help="count errors instead of time")
    parser.add_argument("--seconds", type=float, help="of speech: 40 for time, 120 a data set for accuracy")
    parser.add_argument("--workers", type=int, nargs="+", default=[0, 1, 2, 4])
    args = parser.parse_args()
    if args.accuracy:
        accuracy(args.speech / "train", args.seconds or 120)
    else:
        timing(args.speech / "train", args.seconds or 40, args.workers)


if __name__ == "__main__":
    main()
