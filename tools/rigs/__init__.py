"""Servers and hosts that the tools and the tests set up."""
