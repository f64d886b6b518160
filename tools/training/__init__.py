"""Material, networks and the optimiser loop behind `train_stems` and `train_spatial`."""
