"""Transforms, pitch, vector arithmetic and atomics. Knows nothing of sources."""
