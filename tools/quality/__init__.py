"""Separation and karaoke scored against known parts, and the papers' experiments."""
