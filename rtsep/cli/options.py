"""Turns parsed flags into checked settings."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from rtsep.engine.rules import Region, Rule
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_number
from rtsep.files.presets import make_settings
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.plugins.catalogue import check_effect, describe, register_file
from rtsep.plugins.specs import Effect


def _effect(plugin: str, values: dict[str, float | bool | str]) -> Effect:
    """A flag, unlike a preset, may name a file. It must name a plugin that is there."""
    plugin = register_file(Path(plugin)) if plugin.endswith(".py") else describe(plugin).id
    wet = check_number("An effect's wet", values.pop("wet", 1), 0, 1)
    effect = Effect(plugin, values, wet=wet)
    check_effect(effect)
    return effect


def open_saved_remix(args: Namespace) -> dict[str, Any]:
    """If the input is a saved remix, put its audio in its place, and return its settings."""
    if not any(path.suffix.lower() == ".rtsep" for path in args.inputs):
        return {}
    if len(args.inputs) > 1:
        raise RtsepError("A saved remix has settings of its own. Name it as the only input.")
    from rtsep.files.remixes import read_remix

    saved = read_remix(args.inputs[0])
    args.inputs = [saved.audio]
    args.key = saved.semitones if args.key is None else args.key
    args.tempo = 100 * saved.tempo if args.tempo is None else args.tempo
    return {field.name: getattr(saved.settings, field.name) for field in fields(Settings)}


def settings_from(args: Namespace, first_rules: tuple[Rule, ...] = (), **defaults: Any) -> Settings:
    given = vars(args)
    rules = (
        *first_rules,
        *(Rule(source, gain_db=db) for source, db in given.get("gain", ())),
        *(Rule(source, pan=pan) for source, pan in given.get("pan", ())),
        *(Rule(source, mute=True) for source in given.get("mute", ())),
        *(Rule(source, solo=True) for source in given.get("solo", ())),
        *(Rule(source, effects=(_effect(*rest),)) for source, *rest in given.get("effect", ())),
    )
    regions = tuple(
        Region(name, pan, hz) if hz else Region(name, pan) for name, pan, hz in args.region
    )
    keys = ("method", "latency", "sources", "model", "instruments", "variant", "strength")
    simple = {key: given.get(key) for key in keys}
    return make_settings(given.get("preset"), defaults, regions=regions, rules=rules, **simple)


def key_and_tempo(args: Namespace) -> tuple[float, float]:
    """In semitones, and as a ratio."""
    asked = getattr(args, "tempo", None)
    percent = check_number(
        "The tempo in per cent", 100 if asked is None else asked, 100 * MIN_TEMPO, 100 * MAX_TEMPO
    )
    key = check_number("The key change in semitones", args.key or 0, -MAX_SEMITONES, MAX_SEMITONES)
    return key, round(percent / 100, 12)
