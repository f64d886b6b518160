"""Sound cards, MIDI, and the threads that feed and record."""
