"""CLAP, through its C interface."""
