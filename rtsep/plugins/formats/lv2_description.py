"""Reads one LV2 plugin's ports and needs, so that loading it later needs no lilv."""

import math
import re

from rtsep.errors import RtsepError
from rtsep.plugins.formats import roles
from rtsep.plugins.formats.controls import category_of, short, tidy
from rtsep.plugins.formats.lilv import World, each, lilv, number, open_world, path, text, texts
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.search_paths import search_path
from rtsep.plugins.specs import Parameter, PluginInfo

CORE, EXT = "http://lv2plug.in/ns/lv2core#", "http://lv2plug.in/ns/ext/"
_UNITS = "http://lv2plug.in/ns/extensions/units#"
URID_MAP, URID_UNMAP = f"{EXT}urid#map", f"{EXT}urid#unmap"
OPTIONS, SCHEDULE = f"{EXT}options#options", f"{EXT}worker#schedule"
BOUNDED_BLOCKS = f"{EXT}buf-size#boundedBlockLength"
PROMISES = (BOUNDED_BLOCKS, f"{CORE}inPlaceBroken", f"{CORE}hardRTCapable", f"{CORE}isLive")
"""The features that carry no data."""

_FEATURES = {URID_MAP, URID_UNMAP, OPTIONS, SCHEDULE, *PROMISES}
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

    def atom_bytes(self) -> int:
        least = number(self.get(f"{EXT}resize-port#minimumSize"))
        return int(least) if least > _LEAST_ATOM_BYTES else _LEAST_ATOM_BYTES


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
    details = {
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
    info = PluginInfo(str(origin), title, "LV2", category, parameters)
    return [Record(origin, info, details, refusal)]
