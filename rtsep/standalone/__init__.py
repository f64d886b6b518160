"""Builds the engine into VST3 and LV2 plugins that run with no Python."""
