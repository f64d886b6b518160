"""Turns parsed flags into checked settings."""

from argparse import Namespace
from typing import Any

from rtsep.audio.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.engine.rules import Region, Rule
from rtsep.engine.settings import Settings
from rtsep.errors import check_number
from rtsep.presets import make_settings


def settings_from(args: Namespace, first_rules: tuple[Rule, ...] = (), **defaults: Any) -> Settings:
    given = vars(args)
    rules = (
        *first_rules,
        *(Rule(source, gain_db=db) for source, db in given.get("gain", ())),
        *(Rule(source, pan=pan) for source, pan in given.get("pan", ())),
        *(Rule(source, mute=True) for source in given.get("mute", ())),
        *(Rule(source, solo=True) for source in given.get("solo", ())),
    )
    regions = tuple(
        Region(name, pan, hz) if hz else Region(name, pan) for name, pan, hz in args.region
    )
    simple = {key: given.get(key) for key in ("method", "latency", "sources", "model")}
    return make_settings(given.get("preset"), defaults, regions=regions, rules=rules, **simple)


def key_and_tempo(args: Namespace) -> tuple[float, float]:
    """In semitones, and as a ratio."""
    percent = check_number(
        "The tempo in per cent", getattr(args, "tempo", 100), 100 * MIN_TEMPO, 100 * MAX_TEMPO
    )
    return check_number(
        "The key change in semitones", args.key or 0, -MAX_SEMITONES, MAX_SEMITONES
    ), percent / 100
