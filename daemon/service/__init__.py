"""Running as a system service, and checking an installation."""
