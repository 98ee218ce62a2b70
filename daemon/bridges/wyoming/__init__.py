"""A wake-word service for Home Assistant. Needs the extra `wyoming`."""
