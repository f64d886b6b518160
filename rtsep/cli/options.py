"""Turns parsed flags into the state that a session or a batch starts from."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsep import Effect, register_file, with_preset
from rtsep.engine.rules import Region, Rule
from rtsep.errors import RtsepError, check_number
from rtsep.files.remixes import Remix
from rtsep.files.transposing import MAX_TEMPO, MIN_TEMPO
from rtsep.methods.registry import METHODS, STUDIO
from rtsep.session.installed import anchored, describe
from rtsep.session.starting import layered


def _effect(plugin: str, values: dict[str, float | bool | str]) -> Effect:
    """A flag, unlike a preset, may name a file. It must name a plugin that is there."""
    plugin = register_file(Path(plugin)) if plugin.endswith(".py") else describe(plugin).id
    wet = check_number("An effect's wet", values.pop("wet", 1), 0, 1)
    own = {parameter.name for parameter in describe(plugin).parameters}

    def take(key: str) -> Any:
        """A plugin's own parameter of that name comes first."""
        value = None if key in own else values.pop(key, None)
        return f"{value:g}" if isinstance(value, float) else value

    isolate = {"on": True, "1": True, "off": False, "0": False, None: False}
    effect = Effect(plugin, wet=wet, sidechain=take("keyed_by") or "")
    effect = replace(effect, isolate=isolate.get(given := take("isolate"), given))
    if preset := take("preset"):
        effect = with_preset(effect, preset)
    return anchored(replace(effect, values={**effect.values, **values}), Path())


def key_name_from(args: Namespace) -> str | None:
    """`--key` holds either that, or the semitones that are part of the state."""
    return key if isinstance(key := vars(args).get("key"), str) else None


def state_from(args: Namespace, first_rules: tuple[Rule, ...] = (), **defaults: Any) -> Remix:
    """A saved remix in `args.inputs` is replaced by its audio."""
    given = vars(args)
    if given.get("studio"):
        if args.method and not METHODS[args.method].large:
            raise RtsepError(f"--studio takes the place of --method {args.method}. Drop one.")
        given = given | {"method": args.method or STUDIO, "latency": "offline"}
    rules = (
        *first_rules,
        *(Rule(source, gain_db=db) for source, db in given.get("gain", ())),
        *(Rule(source, pan=pan) for source, pan in given.get("pan", ())),
        *(Rule(source, mute=True) for source in given.get("mute", ())),
        *(Rule(source, solo=True) for source in given.get("solo", ())),
        *(Rule(source, effects=(_effect(*rest),)) for source, *rest in given.get("effect", ())),
    )
    regions = (
        Region(name, pan, hz, stem) if hz else Region(name, pan, stem=stem)
        for name, pan, hz, stem in args.region
    )
    keys = ("method", "latency", "sources", "model", "instruments", "variant", "strength")
    if (tempo := given.get("tempo")) is not None:
        percent = check_number("The tempo in per cent", tempo, 100 * MIN_TEMPO, 100 * MAX_TEMPO)
        tempo = round(percent / 100, 12)
    args.inputs, state = layered(
        given.get("inputs", []),
        given.get("preset"),
        defaults,
        semitones=None if key_name_from(args) else given.get("key"),
        tempo=tempo,
        regions=tuple(regions),
        rules=rules,
        split=tuple(args.split),
        **{key: given.get(key) for key in keys},
    )
    return state
