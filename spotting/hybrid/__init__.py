"""Trains a user's words, in any language, on top of the default model's network. See `training.train`."""
