"""What each built-in effect offers, in the order that its kernel reads. Light to import."""

from rtsep.plugins.specs import Parameter, PluginInfo

LOWEST_HZ, HIGHEST_HZ = 10, 22000
"""A high-pass at the first is switched off, and so is a low-pass at the second."""

BELLS = 4

_NOTE_BEATS = (
    ("off", 0.0),
    ("1/32", 1 / 8),
    ("1/16 triplet", 1 / 6),
    ("1/16", 1 / 4),
    ("1/8 triplet", 1 / 3),
    ("1/16 dotted", 3 / 8),
    ("1/8", 1 / 2),
    ("1/4 triplet", 2 / 3),
    ("1/8 dotted", 3 / 4),
    ("1/4", 1.0),
    ("1/2 triplet", 4 / 3),
    ("1/4 dotted", 3 / 2),
    ("1/2", 2.0),
    ("1/2 dotted", 3.0),
    ("1/1", 4.0),
)


def _hertz(
    name: str, label: str, default: float, low: float = 20, high: float = 20000
) -> Parameter:
    return Parameter(name, label, low, high, default, "Hz", logarithmic=True)


def _decibels(name: str, label: str, low: float, high: float, default: float) -> Parameter:
    return Parameter(name, label, low, high, default, "dB")


def _time(name: str, label: str, low: float, high: float, default: float) -> Parameter:
    return Parameter(name, label, low, high, default, "ms", logarithmic=low > 0)


def _slope(name: str, label: str) -> Parameter:
    choices = (("12 dB/octave", 12.0), ("24 dB/octave", 24.0))
    return Parameter(name, label, 12, 24, 12, kind="choice", choices=choices)


def _bell(number: int, hz: float) -> tuple[Parameter, ...]:
    return (
        _hertz(f"bell{number}_hz", f"Bell {number}", hz),
        _decibels(f"bell{number}_db", f"Bell {number} gain", -24, 24, 0),
        Parameter(f"bell{number}_q", f"Bell {number} Q", 0.1, 20, 1, logarithmic=True),
    )


def _effect(name: str, title: str, category: str, *parameters: Parameter) -> PluginInfo:
    return PluginInfo(name, title, "built-in", category, parameters)


def _dynamics(name: str, title: str, deepest_db: float, *parameters: Parameter) -> PluginInfo:
    meter = _decibels("reduction_db", "Gain reduction", 0, deepest_db, 0)
    return PluginInfo(name, title, "built-in", "Dynamics", parameters, (meter,), has_sidechain=True)


_EFFECTS = (
    _effect(
        "eq",
        "Equaliser",
        "EQ",
        _hertz("highpass_hz", "High-pass", LOWEST_HZ, LOWEST_HZ),
        _slope("highpass_slope", "High-pass slope"),
        _hertz("low_hz", "Low shelf", 120, high=2000),
        _decibels("low_db", "Low shelf gain", -24, 24, 0),
        *_bell(1, 250),
        *_bell(2, 800),
        *_bell(3, 2500),
        *_bell(4, 6000),
        _hertz("high_hz", "High shelf", 8000, low=500),
        _decibels("high_db", "High shelf gain", -24, 24, 0),
        _hertz("lowpass_hz", "Low-pass", HIGHEST_HZ, high=HIGHEST_HZ),
        _slope("lowpass_slope", "Low-pass slope"),
        _decibels("gain_db", "Output gain", -24, 24, 0),
    ),
    _dynamics(
        "compressor",
        "Compressor",
        24,
        _decibels("threshold_db", "Threshold", -60, 0, -20),
        Parameter("ratio", "Ratio", 1, 20, 3, logarithmic=True),
        _decibels("knee_db", "Knee", 0, 24, 6),
        _time("attack_ms", "Attack", 0.1, 200, 10),
        _time("release_ms", "Release", 5, 2000, 120),
        _decibels("makeup_db", "Make-up gain", 0, 30, 0),
    ),
    _dynamics(
        "gate",
        "Gate",
        90,
        _decibels("threshold_db", "Threshold", -90, 0, -45),
        _decibels("hysteresis_db", "Hysteresis", 0, 24, 6),
        _time("attack_ms", "Attack", 0.1, 200, 2),
        _time("hold_ms", "Hold", 0, 2000, 50),
        _time("release_ms", "Release", 5, 4000, 150),
        _decibels("range_db", "Range", 0, 90, 60),
    ),
    _effect(
        "reverb",
        "Reverb",
        "Reverb",
        Parameter("mix", "Mix", 0, 1, 0.25),
        Parameter("decay_seconds", "Decay", 0.2, 20, 1.8, "s", logarithmic=True),
        _time("predelay_ms", "Pre-delay", 0, 250, 20),
        Parameter("size", "Size", 0, 1, 0.6),
        _hertz("damping_hz", "Damping", 6000, low=500),
        _hertz("highpass_hz", "High-pass", 100, LOWEST_HZ, 1000),
        Parameter("width", "Width", 0, 1, 1),
    ),
    _effect(
        "delay",
        "Delay",
        "Delay",
        Parameter("mix", "Mix", 0, 1, 0.25),
        _time("time_ms", "Time", 1, 2000, 375),
        Parameter("feedback", "Feedback", 0, 0.95, 0.35),
        _hertz("highpass_hz", "Feedback high-pass", 100, LOWEST_HZ, 2000),
        _hertz("lowpass_hz", "Feedback low-pass", 5000, 200, HIGHEST_HZ),
        Parameter("ping_pong", "Ping-pong", 0, 1, 0, kind="switch"),
        Parameter("note", "Note value", 0, 4, 0, kind="choice", choices=_NOTE_BEATS),
    ),
    _effect(
        "width",
        "Stereo width",
        "Spatial",
        Parameter("width", "Width", 0, 3, 1.4),
        _hertz("mono_below_hz", "Mono below", LOWEST_HZ, LOWEST_HZ, 1000),
    ),
)
BUILT_IN = {effect.id: effect for effect in _EFFECTS}


def longest_seconds(effect: str, name: str) -> float:
    """The top of a parameter that is in milliseconds."""
    return next(p.high for p in BUILT_IN[effect].parameters if p.name == name) / 1000
