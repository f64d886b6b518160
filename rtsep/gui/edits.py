"""Edits to the mixer, as pure functions from settings to settings."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from rtsep.engine.rules import CONTROLS, EFFECT_CONTROL, Move, Rule
from rtsep.engine.settings import Settings
from rtsep.methods.registry import VARIANTS, WHOLE_METHODS

AT_REST: dict[str, Any] = {"gain_db": 0, "pan": None, "mute": False, "solo": False, "effects": ()}


def values_of(settings: Settings, selectors: Collection[str]) -> dict[str, Any]:
    """What the rules say of a strip that these selectors pick."""
    values = dict(AT_REST)
    for rule in settings.rules:
        if rule.source in selectors:
            values |= {c: getattr(rule, c) for c in CONTROLS if getattr(rule, c) is not None}
            values["effects"] += rule.effects or ()
    return values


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
    return replace(settings, rules=tuple(rule for rule in rules if rule != Rule(rule.source)))


def with_move(settings: Settings, selectors: Collection[str], move: Move) -> Settings:
    """A new take replaces the control's moves from there on."""
    kept = (
        old
        for old in settings.moves
        if old.seconds < move.seconds or old.control != move.control or old.source not in selectors
    )
    return replace(settings, moves=(*kept, move))


def without_moves(settings: Settings, selectors: Collection[str]) -> Settings:
    return replace(settings, moves=tuple(m for m in settings.moves if m.source not in selectors))


def renamed(settings: Settings, names: dict[str, str | None]) -> Settings:
    """Point all that picks each selector at another, or with None, drop it."""

    def carried(entries: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(
            replace(entry, source=names[entry.source]) if entry.source in names else entry
            for entry in entries
            if names.get(entry.source, entry.source) is not None
        )

    rules, moves, bindings = map(carried, (settings.rules, settings.moves, settings.bindings))
    return replace(settings, rules=rules, moves=moves, bindings=bindings)


def rebound(settings: Settings, selectors: Collection[str], order: list[int]) -> Settings:
    """Keep a strip's MIDI bindings on their effects, whose old places are now in `order`."""
    bindings = []
    for binding in settings.bindings:
        match = EFFECT_CONTROL.fullmatch(binding.control) if binding.source in selectors else None
        if not match:
            bindings.append(binding)
        elif (place := int(match[1]) - 1) in order:
            bindings.append(replace(binding, control=f"effect-{order.index(place) + 1}.{match[2]}"))
    return replace(settings, bindings=tuple(bindings))


def selectors_in(settings: Settings) -> list[str]:
    entries: tuple[Any, ...] = (*settings.rules, *settings.moves, *settings.bindings)
    return list(dict.fromkeys(entry.source for entry in entries))


def with_method(settings: Settings, method: str) -> Settings:
    """The options that were for another method go. The mixer's stay, for coming back."""
    return replace(
        settings,
        method=method,
        latency="offline" if method in WHOLE_METHODS else settings.latency,
        sources=settings.sources if takes_count(method) else None,
        model=settings.model if method == settings.method else None,
        instruments=settings.instruments if method == "bayes" else (),
        variant=settings.variant if settings.variant in VARIANTS.get(method, ()) else None,
    )


def takes_count(method: str) -> bool:
    return method in ("spatial", "pan", "duet", "dasss", "ase", "cosine", "wavelet")
