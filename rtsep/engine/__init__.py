"""The hop step, the mixer, controls and snapshots."""
