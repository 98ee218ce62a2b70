"""The learned quantiser, and the keywords that can be typed for it."""
