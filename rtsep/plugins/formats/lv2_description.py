"""Reads one LV2 plugin's ports and needs, so that loading it later needs no lilv."""

import math
import os
import re

from rtsep.errors import RtsepError
from rtsep.plugins.formats import roles
from rtsep.plugins.formats.controls import category_of, distinct, name_of, short, tidy
from rtsep.plugins.formats.lilv import World, each, lilv, number, open_world, path, text, texts
from rtsep.plugins.formats.lv2_presets import LABEL, StoredState, presets_of
from rtsep.plugins.formats.lv2_state import EXT, PATH, encode
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.search_paths import search_path
from rtsep.plugins.specs import Parameter, PluginInfo

CORE = "http://lv2plug.in/ns/lv2core#"
_RANGE = "http://www.w3.org/2000/01/rdf-schema#range"
_UNITS = "http://lv2plug.in/ns/extensions/units#"
URID_MAP, URID_UNMAP = f"{EXT}urid#map", f"{EXT}urid#unmap"
OPTIONS, SCHEDULE = f"{EXT}options#options", f"{EXT}worker#schedule"
BOUNDED_BLOCKS = f"{EXT}buf-size#boundedBlockLength"
_DEFAULT_STATE = f"{EXT}state#loadDefaultState"
PROMISES = (
    BOUNDED_BLOCKS,
    f"{CORE}inPlaceBroken",
    f"{CORE}hardRTCapable",
    f"{CORE}isLive",
    _DEFAULT_STATE,
)
"""The features that carry no data."""

_FEATURES = {
    URID_MAP,
    URID_UNMAP,
    OPTIONS,
    SCHEDULE,
    *PROMISES,
    f"{EXT}state#mapPath",
    f"{EXT}state#freePath",
}
# The units' own definitions are in a package that few people install.
_SYMBOLS = {"db": "dB", "hz": "Hz", "khz": "kHz", "ms": "ms", "s": "s", "pc": "%", "bpm": "BPM"}
_DESCRIBED_RATE = 48000
_LEAST_ATOM_BYTES = 8192


class _Port:
    def __init__(self, world: World, plugin: int, index: int) -> None:
        self._world, self._plugin = world, plugin
        self._port = lilv("plugin_get_port_by_index", plugin, index)
        self.classes = texts(self._ask("get_classes"))
        self.properties = texts(self._ask("get_properties"))
        self.symbol, self.label = text(self._ask("get_symbol")), text(self._ask("get_name"))

    def _ask(self, question: str, *arguments: int) -> int:
        return lilv(f"port_{question}", self._plugin, self._port, *arguments)

    def get(self, predicate: str) -> int | None:
        return self._ask("get", self._world.uri(predicate))

    def role(self) -> str | None:
        given, designation = (
            f"{CORE}InputPort" in self.classes,
            text(self.get(f"{CORE}designation")),
        )
        if f"{CORE}ControlPort" in self.classes:
            if given and designation == f"{EXT}time#beatsPerMinute":
                return roles.TEMPO
            if given:
                return roles.FREEWHEEL if designation == f"{CORE}freeWheeling" else roles.PARAMETER
            reports = f"{CORE}reportsLatency" in self.properties or designation == f"{CORE}latency"
            return roles.LATENCY if reports else roles.METER
        if f"{CORE}AudioPort" in self.classes:
            group = self.get(f"{EXT}port-groups#group")
            keys = (
                f"{CORE}isSideChain" in self.properties
                or self._world.get(group, f"{EXT}port-groups#sideChainOf")
                or re.search("side.?chain", self.label, re.I)
            )
            return roles.AUDIO_OUT if not given else roles.SIDECHAIN if keys else roles.AUDIO_IN
        if f"{EXT}atom#AtomPort" in self.classes:
            return roles.ATOM_IN if given else roles.ATOM_OUT
        if f"{CORE}CVPort" in self.classes:
            return roles.SIGNAL
        return roles.UNUSED if f"{CORE}connectionOptional" in self.properties else None

    def parameter(self) -> Parameter:
        low, high, default = (number(self.get(CORE + n)) for n in ("minimum", "maximum", "default"))
        if f"{CORE}sampleRate" in self.properties:
            low, high = low * _DESCRIBED_RATE, high * _DESCRIBED_RATE
        points = {
            short(number(lilv("scale_point_get_value", p))): text(lilv("scale_point_get_label", p))
            for p in each("scale_points", self._ask("get_scale_points"))
        }
        kinds = {"toggled": "switch", "enumeration": "choice", "integer": "whole"}
        kind = next((kinds[name] for name in kinds if CORE + name in self.properties), "number")
        values = sorted(filter(math.isfinite, points)) if kind == "choice" else []
        choices = tuple((points[value], value) for value in values)
        unit = self.get(f"{_UNITS}unit")
        symbol = _SYMBOLS.get(text(unit).removeprefix(_UNITS))
        symbol = symbol or text(self._world.get(unit, f"{_UNITS}symbol"))
        logarithmic = f"{EXT}port-props#logarithmic" in self.properties
        return tidy(
            Parameter(
                self.symbol, self.label, low, high, default, symbol, kind, logarithmic, choices
            )
        )

    def supports(self, kind: str) -> bool:
        supported = texts(self._ask("get_value", self._world.uri(f"{EXT}atom#supports")))
        return EXT + kind in supported

    def atom_bytes(self) -> int:
        least = number(self.get(f"{EXT}resize-port#minimumSize"))
        return int(least) if least > _LEAST_ATOM_BYTES else _LEAST_ATOM_BYTES


def _files(
    world: World, plugin: int, states: list[StoredState]
) -> dict[str, tuple[Parameter, bool]]:
    """Map each key to its parameter, and to whether a message can set it.

    Some plugins declare none, and only their presets show that they take a file.
    """
    writable = each("nodes", lilv("plugin_get_value", plugin, world.uri(f"{EXT}patch#writable")))
    by_message = sorted(text(node) for node in writable if text(world.get(node, _RANGE)) == PATH)
    stored = (key for s in states for key, (kind, _) in s.properties.items() if kind == PATH)
    keys = list(dict.fromkeys([*by_message, *stored]))
    names = [name_of(re.split("[#/:]", key)[-1]) for key in keys]
    parameters = distinct(
        Parameter(name, text(world.get(world.uri(key), LABEL)) or name, 0, 0, 0, kind="file")
        for key, name in zip(keys, names, strict=True)
    )
    # LSP 1.2.5 describes its keys without the plugin's own part of their URIs.
    own = f"{text(lilv('plugin_get_uri', plugin))}/ports#"
    return {
        key.replace("http://lsp-plug.in//ports#", own): (parameter, key in by_message)
        for key, parameter in zip(keys, parameters, strict=True)
    }


def read_preset(record: Record, name: str) -> tuple[dict[str, float | str], str]:
    stored = StoredState(open_world(tuple(search_path("lv2"))), record.details["presets"][name])
    values: dict[str, float | str] = {name: short(v) for name, v in stored.values.items()}
    for file, (key, _) in record.details["files"].items():
        if key in stored.properties:  # As a value, a person can see it and change it.
            values[file] = os.fsdecode(stored.properties.pop(key)[1].rstrip(b"\0"))
    return values, encode(stored.properties, stored.uris.values())


def survey(origin: Origin) -> list[Record]:
    world = open_world(tuple(search_path("lv2")))
    plugin = world.plugins.get(origin.location)
    if not plugin or not lilv("plugin_verify", plugin):
        raise RtsepError("its description cannot be read")
    ports = [_Port(world, plugin, index) for index in range(lilv("plugin_get_num_ports", plugin))]
    found = [port.role() or "" for port in ports]
    controls = [port for port, role in zip(ports, found, strict=True) if role == roles.PARAMETER]
    refusal = roles.not_an_effect(found)
    if lacking := texts(lilv("plugin_get_required_features", plugin)) - _FEATURES:
        refusal = refusal or f"it needs {', '.join(sorted(lacking))}, which rtsep does not offer"
    if "" in found:
        refusal = refusal or f"its port {ports[found.index('')].symbol} is of an unknown type"
    title = text(lilv("plugin_get_name", plugin))
    kind = text(lilv("plugin_class_get_label", lilv("plugin_get_class", plugin)))
    category = kind.removesuffix("Plugin").strip() or category_of(title)
    presets, states, default = presets_of(world, plugin), [], ""
    if _DEFAULT_STATE in texts(lilv("plugin_get_supported_features", plugin)):
        states.append(StoredState(world, origin.location))
        default = encode(states[0].properties, states[0].uris.values())
    states += [StoredState(world, uri) for uri in list(presets.values())[:1]]
    files = _files(world, plugin, states)
    inputs = [port for port, role in enumerate(found) if role == roles.ATOM_IN]
    details = {
        "presets": presets,
        "default_state": default,
        "files": {p.name: (key, by_message) for key, (p, by_message) in files.items()},
        "control_port": max(
            inputs, key=lambda port: ports[port].supports("patch#Message"), default=None
        ),
        "position_ports": [port for port in inputs if ports[port].supports("time#Position")],
        "library": path(lilv("plugin_get_library_uri", plugin)),
        "bundle": path(lilv("plugin_get_bundle_uri", plugin)),
        "roles": found,
        "atom_bytes": {
            str(index): ports[index].atom_bytes()
            for index, role in enumerate(found)
            if role in (roles.ATOM_IN, roles.ATOM_OUT)
        },
        "scales": [
            1 / _DESCRIBED_RATE if f"{CORE}sampleRate" in port.properties else None
            for port in controls
        ],
    }
    parameters = tuple(port.parameter() for port in controls)
    info = PluginInfo(
        *(str(origin), title, "LV2", category, parameters),
        meters=tuple(p.parameter() for p, r in zip(ports, found, strict=True) if r == roles.METER),
        files=tuple(parameter for parameter, _ in files.values()),
        presets=tuple(presets),
        has_sidechain=roles.SIDECHAIN in found,
        ignored=tuple(
            p.parameter().name for p, r in zip(ports, found, strict=True) if r == roles.TEMPO
        ),
    )
    return [Record(origin, info, details, refusal)]
