"""Contacts' names in the user's own voice. These calls are slow, so run them off the loop."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from ....dsp import VoxdialError
from ....dsp.arrays import Samples
from ....spotting.enrol import enroll, unenroll
from ....spotting.enrol.words import enrolled_words
from ....spotting.entries import reported_word
from ....spotting.kept import Lesson
from ....spotting.loading import Stamp, load_model, model_stamp
from ...offline.enrolment.model_file import ModelFile, Taught
from ...settings import Settings
from ...telephone.book.contact import Contact


def word_of(contact: Contact) -> str:
    return reported_word(contact.word)


@lru_cache(1)
def _enrolled(name: str, _: Stamp) -> frozenset[str]:
    return frozenset(enrolled_words(load_model(name)))


def recorded(settings: Settings) -> frozenset[str]:
    """A model that cannot be read is the daemon's to report."""
    try:
        return (
            _enrolled(settings.spotting.model, model_stamp(settings.spotting.model))
            if settings.model_file
            else frozenset()
        )
    except VoxdialError:
        return frozenset()


def teach(contact: Contact, takes: Sequence[Samples], path: Path, base: str) -> None:
    """A missing model file starts from `base`. The takes are kept: the name is read back from them."""
    word = word_of(contact)

    def learn(old: Taught) -> Taught:
        if word in old.model.words and word not in enrolled_words(old.model):
            raise VoxdialError(
                f"{word!r} is one of the telephone's own words; give the contact a longer name"
            )
        return Taught(enroll(old.model, word, takes), old.with_takes(Lesson(word, "enrolled"), takes))

    ModelFile(path, base).change(learn)


def forget(settings: Settings, contact: Contact) -> None:
    if settings.model_file and (word := word_of(contact)) in recorded(settings):
        lesson = Lesson(word, "enrolled")
        ModelFile(settings.model_file, None).change(
            lambda old: Taught(unenroll(old.model, word), old.with_takes(lesson, ()))
        )
