"""Methods that need the whole recording. Each fills tapes, which the engine then mixes."""
