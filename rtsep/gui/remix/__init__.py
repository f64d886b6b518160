"""The mixer and the transport."""
