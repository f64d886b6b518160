"""The built-in effects, and the hosting of others."""
