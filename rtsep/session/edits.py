"""Edits to the mixer, as pure functions from settings to settings."""

import operator
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from rtsep.engine.rules import CONTROLS, EFFECT_CONTROL, Move, Rule
from rtsep.engine.settings import Settings
from rtsep.methods.registry import METHODS
from rtsep.plugins.specs import Effect

AT_REST: dict[str, Any] = {"gain_db": 0, "pan": None, "mute": False, "solo": False, "effects": ()}
_time_of = operator.attrgetter("seconds")
OPTIONS = ("sources", "model", "instruments", "variant", "strength", "learnt")

Bounds = tuple[float, float]


def in_use(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """Those that set anything."""
    return tuple(rule for rule in rules if rule != Rule(rule.source))


def values_of(settings: Settings, selectors: Collection[str]) -> dict[str, Any]:
    """What the rules say of a strip that these selectors pick."""
    values: dict[str, Any] = AT_REST | {"name": None}
    for rule in settings.rules:
        if rule.source in selectors:
            values |= {
                c: getattr(rule, c) for c in (*CONTROLS, "name") if getattr(rule, c) is not None
            }
            values["effects"] += rule.effects or ()
    return values


def lanes_of(settings: Settings, selectors: Collection[str]) -> dict[str, list[Move]]:
    lanes: dict[str, list[Move]] = {}
    for move in sorted((m for m in settings.moves if m.source in selectors), key=_time_of):
        lanes.setdefault(move.control, []).append(move)
    return lanes


def with_value(
    settings: Settings, own: str, selectors: Collection[str], control: str, value: Any
) -> Settings:
    """`own` picks the strip alone. Other `selectors` may pick its neighbours too."""
    cleared: dict[str, Any] = {control: None}
    # No later rule can take back a pan or an effect, so those leave every rule that picks it.
    losers = selectors if value is None or control == "effects" else (own,)
    rules = [replace(r, **cleared) if r.source in losers else r for r in settings.rules]
    if values_of(replace(settings, rules=tuple(rules)), selectors)[control] != value:
        picking = [index for index, rule in enumerate(rules) if rule.source in selectors]
        if picking and rules[picking[-1]].source == own:
            rules[picking[-1]] = replace(rules[picking[-1]], **{control: value})
        else:
            rules.append(Rule(own, **{control: value}))
    return replace(settings, rules=in_use(rules))


def with_move(settings: Settings, selectors: Collection[str], move: Move) -> Settings:
    """A new take replaces the control's moves from there on."""
    kept = (
        old
        for old in settings.moves
        if old.seconds < move.seconds or old.control != move.control or old.source not in selectors
    )
    return replace(settings, moves=(*kept, move))


def without_moves(
    settings: Settings, selectors: Collection[str], control: str | None = None
) -> Settings:
    kept = (
        m for m in settings.moves if m.source not in selectors or control not in (None, m.control)
    )
    return replace(settings, moves=tuple(kept))


def renamed(settings: Settings, names: dict[str, str | None]) -> Settings:
    """Point all that picks each selector at another, or with None, drop it."""

    def carried(entries: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(
            replace(entry, source=names[entry.source]) if entry.source in names else entry
            for entry in entries
            if names.get(entry.source, entry.source) is not None
        )

    def rekeyed(effect: Effect) -> Effect:
        return replace(effect, sidechain=names.get(effect.sidechain, effect.sidechain) or "")

    rules, moves, bindings = map(carried, (settings.rules, settings.moves, settings.bindings))
    keyed = (replace(r, effects=tuple(map(rekeyed, r.effects))) if r.effects else r for r in rules)
    return replace(settings, rules=tuple(keyed), moves=moves, bindings=bindings)


def _new_places(old: tuple[Effect, ...], new: tuple[Effect, ...]) -> dict[int, int]:
    """Where each effect went: to itself, failing that to its equal, or else to its plugin."""
    places: dict[int, int] = {}
    for alike in (operator.is_, operator.eq, lambda a, b: a.plugin == b.plugin):
        for (was, before), (now, after) in product(enumerate(old, 1), enumerate(new, 1)):
            if was not in places and now not in places.values() and alike(before, after):
                places[was] = now
    return places


def with_effects(
    settings: Settings, own: str, selectors: Collection[str], chain: tuple[Effect, ...]
) -> Settings:
    """An effect's moves and MIDI bindings go where it goes."""
    places = _new_places(values_of(settings, selectors)["effects"], chain)

    def carried(entries: tuple[Any, ...]) -> Iterator[Any]:
        for entry in entries:
            if not (
                entry.source in selectors and (match := EFFECT_CONTROL.fullmatch(entry.control))
            ):
                yield entry
            elif place := places.get(int(match[1])):
                yield replace(entry, control=f"effect-{place}.{match[2]}")

    moves, bindings = tuple(carried(settings.moves)), tuple(carried(settings.bindings))
    settings = replace(settings, moves=moves, bindings=bindings)
    return with_value(settings, own, selectors, "effects", chain)


def selectors_in(settings: Settings) -> list[str]:
    entries: tuple[Any, ...] = (*settings.rules, *settings.moves, *settings.bindings)
    return list(dict.fromkeys(entry.source for entry in entries))


def strength_for(method: str, strength: float) -> float:
    return strength if "strength" in METHODS[method].options else 0


def separation_of(settings: Settings) -> Settings:
    """The method and its options, without the mixer and the strength."""
    return replace(settings, regions=(), rules=(), moves=(), bindings=(), split=(), strength=0)


def with_separation(settings: Settings, separation: Settings) -> Settings:
    """The mixer of `settings`, under the method and the options of `separation`."""
    return replace(
        separation,
        regions=settings.regions,
        rules=settings.rules,
        moves=settings.moves,
        bindings=settings.bindings,
        split=settings.split,
        strength=strength_for(separation.method, settings.strength),
    )


def with_method(settings: Settings, method: str) -> Settings:
    """The options that were for another method go. The mixer's stay, for coming back."""
    entry = METHODS[method]
    return replace(
        settings,
        method=method,
        latency="offline" if entry.stand_in else settings.latency,
        sources=settings.sources if "sources" in entry.options and not entry.chooses else None,
        model=settings.model if method == settings.method else None,
        instruments=settings.instruments if method == settings.method else (),
        strength=strength_for(method, settings.strength),
        variant=settings.variant if settings.variant in entry.variants else None,
    )
