"""Describes a CLAP or VST3 plugin, and reads its factory presets, by asking a loaded copy."""

import base64
import re
from collections.abc import Callable
from functools import partial

from rtsep.plugins.formats import roles
from rtsep.plugins.formats.controls import distinct, short
from rtsep.plugins.formats.object_plugin import Copy, ObjectPlugin
from rtsep.plugins.formats.scales import describe, to_shown
from rtsep.plugins.ports import Setup
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.specs import PluginInfo

_MIDI_STAND_IN = re.compile(r"MIDI (CC |Ch\. )")  # VST3 plugins declare thousands, to get MIDI.
_PRESET_SETUP = Setup(48000, 1024, live=False)


def record_of(origin: Origin, copy: Copy, name: str, category: str, key: str) -> Record:
    """`key` is what its file knows the plugin by. The copy is destroyed."""
    controls = [c for c in copy.controls() if not _MIDI_STAND_IN.match(c.label)]
    described = [
        describe(c, copy.value(c.id), partial(copy.text, c.id), partial(copy.plain, c.id))
        for c in controls
    ]
    named = distinct(parameter for parameter, _ in described)
    hidden = [
        n
        for n, c in enumerate(controls)
        if c.hidden or c.is_program or named[n].low == named[n].high
    ]
    visible = sorted(set(range(len(controls))) - set(hidden))
    settable = [n for n in visible if not controls[n].read_only]
    meters = [n for n in visible if controls[n].read_only]
    order, presets = settable + meters + hidden, copy.presets()
    info = PluginInfo(
        *(f"{origin.kind}:{name}", name, origin.kind.upper(), category),
        parameters=tuple(named[n] for n in settable),
        meters=tuple(named[n] for n in meters),
        presets=tuple(presets),
        has_sidechain=copy.inputs.side_channels > 0,
        has_window=copy.has_window(),
        ignored=tuple(named[n].name for n in hidden),
    )
    details = {
        "key": key,
        "ids": [controls[n].id for n in order],
        "scales": [described[n][1] for n in order],
        "presets": presets,
        "programs": {named[n].name: named[n].choices for n in hidden if controls[n].is_program},
    }
    found = [roles.AUDIO_IN] * copy.inputs.main_channels
    refusal = roles.not_an_effect(found + [roles.AUDIO_OUT] * copy.outputs.main_channels)
    copy.destroy()
    return Record(origin, info, details, refusal)


def preset_of(record: Record, load: Callable[[], Copy], name: str) -> tuple[dict[str, float], str]:
    """Main thread."""
    parameters, details = record.info.parameters, record.details
    plugin = ObjectPlugin(record, load, _PRESET_SETUP, [p.default for p in parameters])
    lead = plugin.copies.all[0]
    lead.load_preset(details["presets"][name])
    for _ in range(4):  # It may take effect on either thread, and then be told to the other.
        plugin.process(plugin.most_frames)
        plugin.copies.tick()
    state = lead.save()
    if state:
        lead.load(state)  # This makes a VST3 plugin's two parts agree.
    rows = zip(parameters, details["ids"], details["scales"], strict=False)
    values = {p.name: short(to_shown(scale, lead.value(id))) for p, id, scale in rows}
    return values, base64.b64encode(state).decode()
