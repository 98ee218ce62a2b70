"""Phoneme recognition with three-state continuous HMMs and a beam search (Chung, Park and Kim)."""
