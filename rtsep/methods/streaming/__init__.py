"""Who owns each bin: masks, DASSS, ASE, the Wiener filter and the networks."""
