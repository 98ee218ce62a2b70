"""Taking our own sounds out of what the microphone hears. docs/speakerphone.md explains the method."""
