"""A song or a sound card that is open, with its settings, playing."""
