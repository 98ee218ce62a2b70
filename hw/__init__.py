"""Audio devices and files, LCDs, relays, lines, and their simulators."""
