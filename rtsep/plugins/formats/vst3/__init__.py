"""VST3, through its C interface."""
