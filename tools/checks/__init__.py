"""Trials with real servers, plugins and bad input that take too long for the tests."""
