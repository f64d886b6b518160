"""Runs a plugin in a child process, so that its crash or hang costs only that effect."""
