"""Accuracy of enrolled words: `python benchmarks/enrolment.py ../shared/speech`.

Each speaker of bilingual/test enrols all 20 words from takes 0-2, and says takes 3-5. A take is right when
its word is the one and only detection. The same models then listen to read speech from speakers set aside.
"""

import json
import time
from collections import Counter, defaultdict
from pathlib import Path

import click
import numpy as np
from voxdial.dsp import RATE, VoxdialError
from voxdial.dsp.arrays import Samples
from voxdial.hw.audio import read_audio
from voxdial.spotting import Spotter, Vocabulary, load_model
from voxdial.spotting.corpus import read_index, with_audio
from voxdial.spotting.enrol import enroll, enrolled_words

N_ENROLLED = 3


def speakers(folder: Path) -> dict[str, dict[str, list[Path]]]:
    """From `WORD/SPEAKER_TAKE.*`."""
    found: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in sorted(folder.glob("*/*")):
        found[path.stem.split("_")[0]][path.parent.name].append(path)
    return found


def read_speech(corpus: Path, n_samples: int) -> Samples:
    read = [each for each in read_index(corpus) if each.set_aside and each.source == "librispeech"]
    sentences, talk = with_audio(corpus, read), np.zeros(0, np.float32)
    while len(talk) < n_samples and (sentence := next(sentences, None)):
        talk = np.concatenate([talk, sentence[1]])
    return talk[:n_samples]


@click.command(help=__doc__)
@click.argument("speech", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--model", "name", default="default", show_default=True)
@click.option("--talk-minutes", default=15.0, show_default=True, help="Read speech for each speaker's model.")
def main(speech: Path, name: str, talk_minutes: float) -> None:
    base = load_model(name)
    talk = read_speech(speech / "train", round(talk_minutes * 60 * RATE))
    outcomes: Counter[str] = Counter()
    errors: Counter[str] = Counter()
    seconds, n_alarms, keyword_hours = [], 0, 0.0
    for speaker, words in speakers(speech / "test/bilingual/test").items():
        model = base
        for word, paths in words.items():
            takes, began = [read_audio(path) for path in paths[:N_ENROLLED]], time.process_time()
            try:
                model = enroll(model, word, takes)
            except VoxdialError as error:
                click.echo(f"{speaker} {word}: {error}", err=True)
            seconds.append(time.process_time() - began)
        spotter = Spotter(model, Vocabulary(words=enrolled_words(model)))
        for word, paths in words.items():
            for path in paths[N_ENROLLED:]:
                heard = [each.word for each in spotter.process(read_audio(path)) + spotter.flush()]
                wrong = "refused" if word not in spotter.words else "wrong" if heard else "missed"
                outcomes["right" if heard == [word] else wrong] += 1
                if heard != [word]:
                    errors[f"{word} > {' '.join(heard) or '-'}"] += 1
        n_alarms += len(spotter.process(talk) + spotter.flush())
        keyword_hours += len(spotter.words) * len(talk) / RATE / 3600
    report = {
        "takes": dict(outcomes),
        "right_percent": round(100 * outcomes["right"] / outcomes.total(), 1),
        "commonest_errors": dict(errors.most_common(8)),
        "false_alarms": n_alarms,
        "keyword_hours": round(keyword_hours, 1),
        "median_cpu_seconds_to_enrol": round(float(np.median(seconds)), 3),
    }
    click.echo(json.dumps(report, ensure_ascii=False))


if __name__ == "__main__":
    main()
