"""Live input, and the choice of devices."""
