"""Runs a large model a segment at a time, in a child process, for players and exports alike."""
