"""Finds installed plugins and tries them, in a child process, and remembers the results."""
