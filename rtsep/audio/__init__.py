"""Files, devices, the player and the recorder."""
