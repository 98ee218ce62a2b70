"""Servers for other systems. Each runs as a process of its own, so the daemon pays nothing for it."""
