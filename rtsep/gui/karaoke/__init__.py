"""The singer's screen."""
