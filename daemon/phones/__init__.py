"""The phoneme search spread over worker processes, which exchange exit scores on every frame."""
