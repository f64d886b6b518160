"""The commands: thin faces over the library."""
