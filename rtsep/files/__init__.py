"""Sound, tags, presets, remixes and lyrics on disk."""
