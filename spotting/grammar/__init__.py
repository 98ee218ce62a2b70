"""Grammars: from JSGF text to a graph of words. Nothing here knows how a word sounds."""
