"""The wake words on offer."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from wyoming.info import Attribution, Info, WakeModel, WakeProgram

from ....dsp import VoxdialError
from ....spotting import Vocabulary, load_model
from ....spotting.decoder import Decoder, LocalSearch
from ....spotting.entries import reported_word
from ....spotting.loading import is_bundled, model_stamp
from ....spotting.stages import Model, normal_word
from ...telephone.settings import DEFAULT_WAKE_WORD
from ...top import __version__
from ...workers.second_pass.client import SecondPassClient

log = logging.getLogger(__name__)


def loose_name(name: str) -> str:
    """Normalise a wake word's name. Satellites are set up with names such as `okay_telephone`."""
    return normal_word(name.replace("_", " "))


class Catalogue:
    """The typed words, and a model file's words beyond the built-in ones. Follows changes to the file."""

    def __init__(
        self, model: str, vocabulary: Vocabulary, second_pass: SecondPassClient, is_on: bool
    ) -> None:
        """All decoders share `second_pass`, which is switched on or off by `is_on`."""
        self.second_pass, self._is_on = second_pass, is_on
        self._name, self._asked = model, vocabulary
        self._stamp = model_stamp(model)
        self._load()

    def info(self) -> Info:
        self._refresh()
        maker, release = Attribution(name="voxdial", url=""), __version__
        typed = set(map(reported_word, self._asked.words)).difference(self._own)
        models = [
            WakeModel(
                name=word,
                phrase=word,
                description=word,
                languages=["en"] if word in typed or not self._own else [],  # Enrolment records no language.
                attribution=maker,
                installed=True,
                version=release,
            )
            for word in self.words
        ]
        about = "Typed and enrolled wake words"
        return Info(wake=[WakeProgram("voxdial", maker, True, about, release, models)])

    def decoder(self, names: Sequence[str] = ()) -> Decoder:
        """A new decoder for those of these words that are on offer, or with no names for all."""
        self._refresh()
        wanted = set(map(loose_name, names or self.words))
        entries = [entry for entry in self._entries if loose_name(reported_word(entry)) in wanted]
        if not entries:
            raise VoxdialError(f"no wake word {names[0][:80]!r}; the words are {', '.join(self.words)}")
        plan = self._model.plan(replace(self._asked, words=entries))
        return Decoder(self._model, LocalSearch(plan), self.second_pass)

    def _load(self) -> None:
        model = load_model(self._name)
        own = self._own_words(model)
        entries = [*self._asked.words, *own]
        if not entries:
            entries = [DEFAULT_WAKE_WORD] if self._name == "default" else list(model.words)
        self.words = model.plan(replace(self._asked, words=entries)).words
        self._model, self._own, self._entries = model, own, entries
        self.second_pass.follow(model, self._asked, is_on=self._is_on)

    def _own_words(self, model: Model) -> list[str]:
        if is_bundled(self._name):
            return []
        built_in = load_model().words
        return [word for word in model.words if word not in built_in]

    def _refresh(self) -> None:
        if (stamp := model_stamp(self._name)) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._load()
            log.info("the model changed; the words are now %s", ", ".join(self.words))
        except VoxdialError as error:
            log.warning("%s; the old words stay", error)
