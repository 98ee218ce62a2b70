"""The released name of `phonemes`, kept for its recipe."""
