"""Measuring a model on labelled recordings, and setting its thresholds on unlabelled ones."""
