"""Phones and controllers: the switches, and the codes that phones scan."""
