"""Keyword spotting on Asterisk's calls, many at once."""
