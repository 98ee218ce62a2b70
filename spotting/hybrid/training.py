"""Trains word chains, and a head that tells their states apart, on a network that stays as it is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints, Samples
from ..enrol.profiles import classic_codebooks, profile_of
from ..enrol.takes import PAUSE, Take, found_take
from ..learned.own import OwnStreams
from ..learned.quantiser import LearnedQuantiser
from ..search.chains import Chain
from ..search.front_end import encode
from ..search.memberships import dense
from ..search.model import HmmModel
from ..stages import DIGITS, Model, normal_word
from . import perceptron
from .chains import fillers, head_units, loop_chain, spread_of, word_chain
from .lessons import N_GENERAL, UNLABELLED, Course, Frames, Lesson, prepare
from .trial import TOLERANCE, WORST_USUAL, Findings, try_out

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
Progress = Callable[[str, int, int], None]

MAX_WORDS = 500

_N_AXES = 48
_SAMPLE = 120
"""Takes that stand for all of them: to summarise the phone units, and as the stuff of other speech."""
_WANTED_COPIES, _FEWEST_COPIES, _MOST_COPIES = 4000, 2, 12
_PITCH_WEIGHTS = 0.2, 0.5
"""Of the pitch and its slope. The pitch itself says more of the speaker than of the word."""
_FRAMES_PER_STEP, _FEWEST_STEPS, _MOST_STEPS = 250, 200, 3000


def _takes(recordings: Mapping[str, Sequence[Samples]]) -> dict[str, list[Take]]:
    words: dict[str, list[Take]] = {}
    for name, takes in recordings.items():
        words.setdefault(normal_word(name), []).extend(filter(None, map(found_take, takes)))
    if not words or "" in words:
        raise VoxdialError("training needs at least one word, and every word needs a name")
    if len(words) > MAX_WORDS:
        raise VoxdialError(f"hybrid learns at most {MAX_WORDS} words, not {len(words)}; fuzzy-vq takes more")
    for word, found in words.items():
        if not found:
            raise VoxdialError(f"no speech was found in any recording of {word!r}")
    return words


def _phone_axes(quantiser: LearnedQuantiser, takes: Sequence[Take]) -> Floats:
    """The directions in which these words' phone memberships vary the most."""
    margin = PAUSE // quantiser.hop - 2
    rows = np.concatenate([encode(quantiser, take.samples)[margin:-margin:2] for take in takes])
    roots = np.sqrt(dense(rows, quantiser.streams[:1]))
    return np.linalg.eigh(roots.T @ roots)[1][:, ::-1][:, :_N_AXES].astype(np.float32)


def _course(base: LearnedQuantiser, takes: Sequence[Take]) -> Course:
    quantiser = base.with_own(OwnStreams(classic_codebooks()))
    profile = profile_of(quantiser)
    profile = profile._replace(weights=(*profile.weights[:2], *_PITCH_WEIGHTS, *profile.weights[4:]))
    sample = takes[:: 1 + len(takes) // _SAMPLE]
    n_copies = int(np.clip(_WANTED_COPIES // len(takes), _FEWEST_COPIES, _MOST_COPIES))
    return Course(
        quantiser, profile, _phone_axes(quantiser, sample), [take.word for take in sample], n_copies
    )


def _with_head(
    course: Course,
    parts: Sequence[Frames],
    units: Sequence[Ints],
    effort: float,
    progress: Callable[[int, int], None],
) -> LearnedQuantiser:
    # The last entry is where `UNLABELLED` points.
    tables = [np.array([*range(N_GENERAL), *each, UNLABELLED], np.int32) for each in units]
    labels = np.concatenate([table[part.labels] for table, part in zip(tables, parts, strict=True)])
    frames = Frames(np.concatenate([part.vectors for part in parts]), labels)
    n_steps = round(effort * np.clip(len(labels) // _FRAMES_PER_STEP, _FEWEST_STEPS, _MOST_STEPS))
    head = perceptron.fit(frames, course.axes, int(units[-1][-1]) + 1, n_steps, progress)
    return course.quantiser.with_own(replace(course.quantiser.own, head=head))


def _trial(
    course: Course, lessons: Sequence[Lesson], units: Sequence[Ints], spread: float, progress: Progress
) -> Findings:
    if not any(lesson.held_back for lesson in lessons):
        return Findings(WORST_USUAL / 2 + TOLERANCE, {})
    parts = [lesson.frames.first(lesson.n_trial_frames) for lesson in lessons]
    quantiser = _with_head(course, parts, units, 0.5, partial(progress, "Trial training"))
    chains = [
        word_chain(lesson, lesson.trial_states, own, quantiser.streams[-1].n_units, spread, WORST_USUAL)
        for lesson, own in zip(lessons, units, strict=True)
    ]
    return try_out(quantiser, chains, [lesson.held_back for lesson in lessons])


def train(
    recordings: Mapping[str, Sequence[Samples]],
    base: Model,
    *,
    mapper: Mapper = map,
    progress: Progress | None = None,
) -> HmmModel:
    """A model of these words alone, on the network of `base`. Like that, it also takes typed words.

    Each take holds its word once, perhaps between pauses; one without speech is left out.
    `mapper(function, items)` may spread the words over processes; `progress(stage, done, total)` is told of
    each step.
    """
    if not (isinstance(base, HmmModel) and isinstance(base.quantiser, LearnedQuantiser)):
        raise VoxdialError("trained words need a base with a network, such as the default model")
    report = progress or (lambda *_: None)
    words = _takes(recordings)
    course = _course(base.quantiser, [take for takes in words.values() for take in takes])
    lessons: list[Lesson] = []
    for lesson in mapper(partial(prepare, course), list(words.items())):
        lessons.append(lesson)
        report("Analysing", len(lessons), len(words))
    units = head_units(lessons)
    # One scale for all, so that rival words' scores can be compared.
    spread = float(np.mean([spread_of(lesson.states) for lesson in lessons]))
    findings = _trial(course, lessons, units, spread, report)
    quantiser = _with_head(
        course, [lesson.frames for lesson in lessons], units, 1, partial(report, "Training")
    )

    streams, has_digits = quantiser.streams, words.keys() >= set(DIGITS)
    chains: list[Chain] = []
    for number, (lesson, own) in enumerate(zip(lessons, units, strict=True)):
        chain = word_chain(lesson, lesson.states, own, streams[-1].n_units, spread, findings.threshold)
        chains.append(replace(chain, limits=chain.limits._replace(hold=findings.holds.get(number, 0))))
        if has_digits:
            chains.append(loop_chain(lesson, own, streams))
    decoys = tuple(word for word in words if word not in DIGITS)
    search = replace(base.search, loop_decoys=decoys, unlisted=())
    return HmmModel(quantiser, (*chains, *fillers(streams)), search, base.credits)
