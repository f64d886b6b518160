"""Beats, bars and keys: what they are, and how they are found in a song's stems."""
