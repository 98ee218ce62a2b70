"""Worker processes, on this machine and others: for the keyword search, the phoneme search and bulk work."""
