"""Whole sentences: one search over a graph of words, which must beat unknown speech."""
