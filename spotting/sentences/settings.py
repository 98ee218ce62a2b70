"""What the search for sentences weighs. A model stores its own, and an older one gets these."""

from dataclasses import dataclass

GRAMMAR_WEIGHT = 3.0
"""Multiplies the logarithm of a weight in a grammar, since a frame repeats its neighbours' evidence."""


@dataclass(frozen=True)
class SentenceSettings:
    """Costs are log probabilities on the digit loop's scale, where the best unit of a frame scores 0."""

    entry: float = -2.0
    choice: float = -2.8
    dearest: float = -13.0
    """A word costs `entry`, plus `choice` times the logarithm of the words that fit there, up to this."""
    typed: float = -0.8
    """Each frame of a typed word. A digit pays for its word units, and a typed word has none."""
    built_in: float = 0.3
    """How much a typed word accepts the units of the built-in words: "star" begins as "stop" does."""
    bare_vowel: float = 0.0
    """How much "oh" accepts other speech, which is what a lone vowel often is to the word units."""
    talk: float = -2.8
    """Each frame of unknown speech."""
    eagerness: float = 0.0
    """It costs this much more for each logit by which the sensitivity is raised, as after a wake word."""
    talk_floor: float = -5.0
    """The most that it pays besides, where the network hears a built-in word."""
    talk_entry: float = -6.0
    stranger: float = -2.8
    stranger_entry: float = -10.0
    """The same for an unknown name, which must not be taken for the nearest known one."""
    decoy: float = -3.0
    """For a name that is there only to keep a stranger from the known ones."""
    hesitation: float = -12.0
    run_on: float = -10.0
    """Speech directly before or after a sentence."""
    abandon: float = -40.0
    """Breaking off. The rest of a sentence can therefore borrow no more than this from a good start."""
    beam: float = 50.0
    centre: float = -1.3
    """The score at which a typed word's logit is 0."""
    name_centre: float = -1.7
    name_shortness: float = 3.2
    """A name's is the first, plus the second over its phones: a short name matches by chance more easily."""
    enrolled: float = -2.2
    """What an enrolled word scores for each frame at its own threshold."""
