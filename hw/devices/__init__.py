"""The display, the relay, the hook switch and the loudspeaker, and the serial ports beneath them."""
