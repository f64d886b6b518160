"""What this machine has: devices, presets and plugins. Light to import."""

from rtsep.device.devices import Device, list_devices
from rtsep.files.presets import installed_presets, read_preset, read_text, user_preset_folder
from rtsep.plugins.catalogue import check_plugin, describe, list_plugins, refused_plugins
from rtsep.plugins.effects.table import BUILT_IN

__all__ = [
    "BUILT_IN",
    "Device",
    "check_plugin",
    "describe",
    "installed_presets",
    "list_devices",
    "list_plugins",
    "read_preset",
    "read_text",
    "refused_plugins",
    "user_preset_folder",
]
