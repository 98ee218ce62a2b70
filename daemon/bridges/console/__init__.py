"""The web console. Needs the extra `console`. Its routes are for its own page alone."""
