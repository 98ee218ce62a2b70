"""Devices on pseudo-terminals that interpret the bytes they are sent, with tables of their own."""

from .lcd import LcdEmulator
from .modem import ModemEmulator
from .relay import RelayEmulator

__all__ = ["LcdEmulator", "ModemEmulator", "RelayEmulator"]
