"""The daemon's main process: audio in; keywords, events and calls out."""
