"""What this machine has: devices, presets and plugins. Light to import."""

from rtsep.device.devices import Device, list_devices
from rtsep.files.presets import installed_presets, read_preset, read_text, user_preset_folder
from rtsep.plugins import main_thread
from rtsep.plugins.catalogue import (
    anchored,
    check_plugin,
    describe,
    list_plugins,
    refused_plugins,
    scan_plugins,
)
from rtsep.plugins.crashes import acquit
from rtsep.plugins.effects.eq_curve import response_db
from rtsep.plugins.effects.table import BUILT_IN

__all__ = [
    "BUILT_IN",
    "Device",
    "acquit",
    "anchored",
    "check_plugin",
    "describe",
    "installed_presets",
    "list_devices",
    "list_plugins",
    "main_thread",
    "read_preset",
    "read_text",
    "refused_plugins",
    "response_db",
    "scan_plugins",
    "user_preset_folder",
]
