"""The one exception type, kept in the lowest layer so that every other can raise it."""


class VoxdialError(Exception):
    """Bad input or a missing resource. The message is one line that names the cause."""
