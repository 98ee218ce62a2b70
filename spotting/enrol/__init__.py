"""Learns a word in any language from a few takes, on top of a trained model."""

from .takes import BadTakeError
from .words import enroll, enrolled_words, unenroll

__all__ = ["BadTakeError", "enroll", "enrolled_words", "unenroll"]
