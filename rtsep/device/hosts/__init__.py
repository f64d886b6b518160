"""The sound systems: how each lists its devices, and how it comes to call the callback."""
