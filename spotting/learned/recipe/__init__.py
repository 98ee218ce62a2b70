"""Trains the default model. Run `python -m voxdial.spotting.learned.recipe --help`."""
