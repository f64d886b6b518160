"""The timeline: each source's waveform and lanes, on one ruler of bars."""
