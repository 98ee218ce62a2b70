"""The master, its workers, the dialler and the command line."""
