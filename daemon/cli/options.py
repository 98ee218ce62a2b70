"""Flags that several commands share."""

import functools
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import click

from ...dsp import VoxdialError
from ...spotting import Vocabulary, load_model
from ...spotting.learned.advice import keyword_warnings
from ...spotting.stages import GRAMMARS, Model, is_grammar_file, normal_word, pruning_with
from ...spotting.text import read_text

Command = Callable[..., Any]

_SEPARATORS = re.compile(r"[,;\n，、；]")


@dataclass(frozen=True)
class ListeningFlags:
    """What the flags of `listening_options` said. Empty and `None` mean that a flag was not given."""

    model: str | None = None
    words: tuple[str, ...] = ()
    grammar: str | None = None
    sensitivity: float | None = None
    word_sensitivity: dict[str, float] = field(default_factory=dict)
    pruning: dict[str, float | None] = field(default_factory=dict)
    """Those of r1, r2 and r3 that were given; `None` is "off"."""

    def vocabulary(self, model: Model, base: Vocabulary | None = None) -> Vocabulary:
        """Lay the flags over `base`, such as the vocabulary of a settings file."""
        base = base or Vocabulary()
        tolerances = (asdict(base.pruning) if base.pruning else {}) | self.pruning
        return Vocabulary(
            words=self.words or base.words,
            grammar=self.grammar or base.grammar,
            sensitivity=base.sensitivity if self.sensitivity is None else self.sensitivity,
            word_sensitivity={**base.word_sensitivity, **self.word_sensitivity},
            pruning=pruning_with(model, tolerances),
        )

    def load(
        self, config: Path | None = None, is_exempt: Callable[[Model, str], bool] = lambda *_: False
    ) -> tuple[Model, Vocabulary]:
        """The model and vocabulary that these flags ask for, over the [spotting] table of `config`.

        The words that are exempt are not checked as keywords.
        """
        stored = _read_listening(config) if config else ListeningFlags()
        model = load_model(self.model or stored.model or "default")
        vocabulary = self.vocabulary(model, stored.vocabulary(model))
        keywords = [entry for entry in vocabulary.words if not is_exempt(model, entry)]
        for warning in keyword_warnings(model, replace(vocabulary, words=keywords)):
            complain(f"warning: {warning}")
        return model, vocabulary

    def check_sensitivities(self, model: Model, vocabulary: Vocabulary) -> None:
        """Refuse a sensitivity for a word that is not a keyword, since that is a typing mistake."""
        if self.word_sensitivity:
            self.check_among(model.plan(vocabulary).words)

    def check_among(self, keywords: Iterable[str]) -> None:
        if unknown := set(self.word_sensitivity) - set(keywords):
            raise VoxdialError(f"--sensitivity: {min(unknown)!r} is not among the keywords")


def _read_listening(config: Path) -> ListeningFlags:
    from ..settings import load_settings

    table = load_settings(config).spotting
    pruning = {name: value and _tolerance(name, str(value)) for name, value in table.tolerances.items()}
    return ListeningFlags(
        table.model, table.words, table.grammar, table.sensitivity, table.word_sensitivity, pruning
    )


def wants_second_pass(flag: bool | None, config: Path | None) -> bool:
    """Whether to use the second pass, by `--second-pass` or else by the settings file."""
    if flag is not None or config is None:
        return flag is not False
    from ..settings import load_settings

    return load_settings(config).spotting.second_pass


def sensitivity_of(word: str, vocabulary: Vocabulary) -> float:
    overrides = {normal_word(name): value for name, value in vocabulary.word_sensitivity.items()}
    return overrides.get(word, vocabulary.sensitivity)


keep_takes_option = click.option(
    "--keep-takes/--no-keep-takes",
    "keep",
    default=True,
    help="Keep the takes beside the model file, for `voxdial relearn`. They are kept unless you decline.",
)


def check_model_path(path: Path) -> None:
    """Refuse before the training what would fail only after it."""
    if path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise VoxdialError(
            f"cannot write the model {path}: name a file in a folder that exists and is writable"
        )


def complain(message: str) -> None:
    """Report, in one line, a fault that does not end the command."""
    # Through `sys.stderr` as it is now: a progress bar replaces it, to keep lines above itself.
    print("voxdial:", "".join(c if c.isprintable() else repr(c)[1:-1] for c in message), file=sys.stderr)


def split_words(text: str) -> list[str]:
    """Words between commas or line ends. Their case is left alone, since `name=PHONES` may follow."""
    words = (" ".join(part.strip().strip('"“”').split()) for part in _SEPARATORS.split(text))
    return [word for word in words if word]


def _words(lists: Iterable[str], files: Iterable[str]) -> tuple[str, ...]:
    texts = [("--words", text) for text in lists]
    texts += [(path, re.sub(r"(?m)(^|\s)#.*", "", read_text(path))) for path in files]
    words = []
    for origin, text in texts:
        if not (found := split_words(text)):
            raise VoxdialError(f"{origin} names no word")
        words += found
    return tuple(dict.fromkeys(words))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _sensitivities(values: Iterable[str]) -> dict[str, float]:
    """Parse `--sensitivity` by word. The sensitivity for all words is under the empty name."""
    found = {}
    for value in values:
        if re.search(r"(^|=)\s*[01],\d+\s*($|,)", value):
            raise VoxdialError(f"--sensitivity {value}: write decimals with a point, as in 0.5")
        for part in value.split(","):
            word, _, number = part.rpartition("=")
            if not 0 <= _number(number) <= 1:
                raise VoxdialError(f"--sensitivity takes a number from 0 to 1, or WORD=NUMBER, not {part!r}")
            found[normal_word(word)] = float(number)
    return found


def _tolerance(name: str, text: str) -> float | None:
    if text.lower() == "off":
        return None
    if not 0 < _number(text) < math.inf:
        raise VoxdialError(f"--{name} takes a number above 0, or 'off', not {text!r}")
    return float(text)


def _grammar(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text is None or is_grammar_file(text):
        return text
    if text.lower() not in GRAMMARS:
        raise click.BadParameter(f"{text!r} is not 'digits', 'number' or a file such as {text}.jsgf")
    return text.lower()


model_option = click.option(
    "--model", metavar="NAME|PATH", help="'default', 'small', 'classic' or a model file."
)

rate_option = click.option(
    "--rate",
    type=click.IntRange(1000, 768_000),
    metavar="HZ",
    help="Of raw samples on standard input (default 8000).",
)
config_option = click.option(
    "--config", type=Path, metavar="FILE", help="A settings file; flags override it."
)

second_pass_option = click.option(
    "--second-pass",
    type=click.Choice(["on", "off"], case_sensitive=False),
    callback=lambda _, __, text: text and text == "on",
    help="Check doubtful keywords, sentences and numbers with a larger recogniser. It is on by default.",
)

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead of this machine's cores."
)

_LISTENING = (
    model_option,
    click.option("--words", metavar="A,B", multiple=True, help="Keywords: the model's own, or typed ones."),
    click.option("--words-file", metavar="FILE", multiple=True, help="Keywords from a file, one a line."),
    click.option(
        "--grammar",
        metavar="[digits|number|FILE.jsgf]",
        callback=_grammar,
        help='Hear fluent digits, numbers such as "eight hundred, double five", or a file\'s sentences.',
    ),
    click.option(
        "--sensitivity",
        metavar="0..1|WORD=0..1",
        multiple=True,
        help="Higher misses less and raises more false alarms (default 0.5). Repeat it for single words.",
    ),
    click.option("--r1", metavar="N|off", help="Pruning by state duration, in standard deviations."),
    click.option("--r2", metavar="N|off", help="Pruning by word duration."),
    click.option("--r3", metavar="N|off", help="Pruning by likelihood."),
)


def listening_options(command: Command) -> Command:
    """Add the flags that say what to listen for. The command gets them as one argument, `listening`."""

    @functools.wraps(command)
    def gather(*args: Any, **flags: Any) -> Any:
        by_word = _sensitivities(flags.pop("sensitivity"))
        tolerances = {name: flags.pop(name) for name in ("r1", "r2", "r3")}
        listening = ListeningFlags(
            model=flags.pop("model"),
            words=_words(flags.pop("words"), flags.pop("words_file")),
            grammar=flags.pop("grammar"),
            sensitivity=by_word.pop("", None),
            word_sensitivity=by_word,
            pruning={name: _tolerance(name, text) for name, text in tolerances.items() if text is not None},
        )
        return command(*args, listening=listening, **flags)

    wrapped: Command = gather
    for option in reversed(_LISTENING):
        wrapped = option(wrapped)
    return wrapped


def compile_kernels(cache: Path | None = None) -> None:
    """A failure is only a warning, since the daemon can compile what it needs."""
    from ..service.kernels import compile_ahead

    click.echo("Compiling for this processor. On a small board, the first time takes minutes.")
    try:
        compile_ahead(cache)
    except VoxdialError as error:
        complain(str(error))
