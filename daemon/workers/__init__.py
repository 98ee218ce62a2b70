"""The search, spread over worker processes on this machine and others."""
