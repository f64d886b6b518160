"""The window for a chain of effects."""
