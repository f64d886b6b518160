"""Vincent 2006: separation by learnt note spectra, directions and note durations."""
