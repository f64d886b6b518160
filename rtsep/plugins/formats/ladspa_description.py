"""LADSPA: a shared library whose descriptors say everything about its plugins."""

import ctypes
import itertools
import math
import re
from collections.abc import Iterator
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_float, c_int, c_ulong, c_void_p
from typing import Any

from rtsep.errors import RtsepError
from rtsep.plugins.formats import roles
from rtsep.plugins.formats.controls import category_of, distinct, name_of, tidy
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.specs import Parameter, PluginInfo

_INPUT, _AUDIO = 0x1, 0x8
_BELOW, _ABOVE, _TOGGLED, TIMES_RATE, _LOGARITHMIC, _INTEGER = (1 << bit for bit in range(6))
_DEFAULT_MASK = 0x3C0
_DEFAULT_SHARES = {0x40: 0, 0x80: 0.25, 0xC0: 0.5, 0x100: 0.75, 0x140: 1}  # Of the range.
_DEFAULT_VALUES = {0x200: 0, 0x240: 1, 0x280: 100, 0x2C0: 440}
_DESCRIBED_RATE = 48000  # For ranges that are stated as shares of the rate.
_UNIT = re.compile(r"\((dB|Hz|ms|s|%|seconds|semitones|octaves|cents|samples|bits)\)", re.I)


class _Hint(ctypes.Structure):
    _fields_ = (("flags", c_int), ("low", c_float), ("high", c_float))


class _Descriptor(ctypes.Structure):
    _fields_ = (
        ("number", c_ulong),
        ("label", c_char_p),
        ("properties", c_int),
        ("name", c_char_p),
        ("maker", c_char_p),
        ("copyright", c_char_p),
        ("port_count", c_ulong),
        ("port_flags", POINTER(c_int)),
        ("port_names", POINTER(c_char_p)),
        ("hints", POINTER(_Hint)),
        ("data", c_void_p),
        ("instantiate", CFUNCTYPE(c_void_p, c_void_p, c_ulong)),
        ("connect_port", CFUNCTYPE(None, c_void_p, c_ulong, c_void_p)),
        ("activate", CFUNCTYPE(None, c_void_p)),
        ("run", c_void_p),
        ("run_adding", c_void_p),
        ("set_run_adding_gain", c_void_p),
        ("deactivate", CFUNCTYPE(None, c_void_p)),
        ("cleanup", CFUNCTYPE(None, c_void_p)),
    )


def descriptors(path: str) -> Iterator[Any]:
    function = getattr(ctypes.CDLL(path), "ladspa_descriptor", None)
    if not function:
        raise RtsepError("it is not a LADSPA library")
    function.argtypes, function.restype = [c_ulong], POINTER(_Descriptor)
    for pointer in itertools.takewhile(bool, map(function, itertools.count())):
        yield pointer.contents


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace").strip()


def range_of(hint: Any, sample_rate: int) -> tuple[float, float]:
    scale = sample_rate if hint.flags & TIMES_RATE else 1
    return (
        hint.low * scale if hint.flags & _BELOW else -math.inf,
        hint.high * scale if hint.flags & _ABOVE else math.inf,
    )


def _parameter(label: str, hint: Any) -> Parameter:
    (low, high), code = range_of(hint, _DESCRIBED_RATE), hint.flags & _DEFAULT_MASK
    logarithmic, share = bool(hint.flags & _LOGARITHMIC), _DEFAULT_SHARES.get(code)
    if share is None:
        default = _DEFAULT_VALUES.get(code, math.nan)
    elif share in (0, 1):
        default = high if share else low
    elif logarithmic and low > 0:
        default = low * (high / low) ** share
    else:
        default = low + (high - low) * share
    kind = "switch" if hint.flags & _TOGGLED else "whole" if hint.flags & _INTEGER else "number"
    if kind == "switch":
        low, high = 0, 1
    elif kind == "whole":  # Makers widen these ranges a little, against rounding.
        low, high, default = (round(v) if math.isfinite(v) else v for v in (low, high, default))
    unit = _UNIT.search(label)
    name = name_of(re.sub(r"\(.*?\)|\[.*?\]", "", label).strip() or label)
    shown = _UNIT.sub("", label).strip()
    return tidy(
        Parameter(name, shown, low, high, default, unit[1] if unit else "", kind, logarithmic)
    )


def _role(name: str, flags: int) -> str:
    if flags & _AUDIO and flags & _INPUT:
        return roles.SIDECHAIN if re.search("side.?chain", name, re.I) else roles.AUDIO_IN
    if flags & _AUDIO:
        return roles.AUDIO_OUT
    if flags & _INPUT:
        return roles.PARAMETER
    return roles.LATENCY if name.lower() in ("latency", "_latency") else roles.METER


def survey(origin: Origin) -> list[Record]:
    records = []
    for index, descriptor in enumerate(descriptors(origin.location)):
        names = [_text(descriptor.port_names[port]) for port in range(descriptor.port_count)]
        found = [_role(name, descriptor.port_flags[port]) for port, name in enumerate(names)]
        parameters, meters = (
            distinct(
                _parameter(names[port], descriptor.hints[port])
                for port, role in enumerate(found)
                if role == wanted
            )
            for wanted in (roles.PARAMETER, roles.METER)
        )
        label, title = _text(descriptor.label), _text(descriptor.name)
        info = PluginInfo(
            f"ladspa:{label}",
            title,
            "LADSPA",
            category_of(title),
            parameters,
            meters,
            has_sidechain=roles.SIDECHAIN in found,
        )
        records.append(
            Record(origin, info, {"index": index, "roles": found}, roles.not_an_effect(found))
        )
    return records
