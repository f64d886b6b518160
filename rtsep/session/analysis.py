"""How a remix's settings and an analysis fit together."""

from dataclasses import replace

from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine.branches import Branch, lay_out, stem_slot
from rtsep.engine.patching import patch
from rtsep.engine.planning import Plan, implied_method, plan_stream
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAMES, Region, is_place, slot_of
from rtsep.engine.settings import MOST_SOURCES, Settings
from rtsep.errors import RtsepError
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL
from rtsep.methods.registry import (
    AUTO,
    BY_INSTRUMENT,
    METHODS,
    PART_NAMES,
    STREAMING,
    WHOLE_METHODS,
)
from rtsep.session.edits import renamed, selectors_in, separation_of, with_separation
from rtsep.session.splits import possible_splits


def _shared(settings: Settings) -> dict[int, str]:
    """The strips that every method has. Only the regions' numbers matter."""
    names = [MASTER_NAME, *MICROPHONE_NAMES, "residual"]
    regions = enumerate((region.name for region in settings.regions), MAX_SOURCES)
    return dict(regions) | dict(enumerate(names[::-1], RESIDUAL))


def slot_named(selector: str, names: dict[int, str]) -> int | None:
    try:
        return slot_of(selector, names)
    except RtsepError:
        return None


def analysis_of(settings: Settings) -> Settings:
    """Only what decides the sources. `auto` is settled here if the mixer leaves no doubt."""
    method, shared = settings.method, _shared(settings)
    if METHODS[method].chooses:
        rules = tuple(rule for rule in settings.rules if slot_named(rule.source, shared) is None)
        method = (implied_method(replace(settings, rules=rules)) or (AUTO,))[0]
    latency = "offline" if method in WHOLE_METHODS else settings.latency
    return replace(separation_of(settings), method=method, latency=latency)


def needs_listening(analysis: Settings) -> bool:
    method = STREAMING.get(analysis.method)
    return not method or (analysis.latency == "offline" and not method.parts)


def stand_in(analysis: Settings) -> Plan:
    """What plays while a recording is analysed. Most that people open are produced songs."""
    if analysis.method in STREAMING:
        return plan_stream(analysis)
    return Plan(Settings(WHOLE_METHODS.get(analysis.method, BY_INSTRUMENT), analysis.latency))


def known_pans(plan: Plan) -> dict[int, float] | None:
    """The sources' pans over the whole recording, which is what an export picks by."""
    if plan.split:
        return {n: angle_to_pan(part.tape.angle) for n, part in enumerate(plan.split.parts)}
    if plan.findings:
        return {n: angle_to_pan(route.angle) for n, route in enumerate(plan.findings.routes)}
    return None


def source_names(plan: Plan) -> tuple[str, ...]:
    if plan.split:
        return tuple(part.name for part in plan.split.parts)
    count = len(plan.findings.routes) if plan.findings else plan.settings.sources or MOST_SOURCES
    return plan.source_names(count)


def stems_of(plan: Plan) -> dict[int, str]:
    """By slot. A method that streams by position has none."""
    has_stems = plan.split or STREAMING[plan.settings.method].parts
    return dict(enumerate(source_names(plan))) if has_stems else {}


def branches_of(settings: Settings, plan: Plan) -> list[Branch]:
    """Where the engine puts the sources of those splits that the plan can make."""
    stems = stems_of(plan)
    return lay_out(possible_splits(settings.split, stems), stems)


def all_source_names(settings: Settings, plan: Plan) -> dict[int, str]:
    """By slot, every source that the plan has or may find, with those inside its stems."""
    inner = {slot: name for b in branches_of(settings, plan) for slot, name in b.names.items()}
    return dict(enumerate(source_names(plan))) | inner


def _lacking_stems(settings: Settings, plan: Plan) -> list[str]:
    stems, named = stems_of(plan), [each.stem for each in settings.split]
    named += [region.stem for region in settings.regions if region.stem]
    return [stem for stem in named if slot_named(stem, stems) is None]


def regions_of(settings: Settings, plan: Plan) -> tuple[Region, ...]:
    """Without those that belong to a stem which the plan lacks."""
    lacking = _lacking_stems(settings, plan)
    return tuple(region for region in settings.regions if region.stem not in lacking)


def _lacking(settings: Settings, plan: Plan, *, numbered: bool = True) -> tuple[str, ...]:
    by_place = bool(plan.split) or not STREAMING[plan.settings.method].parts
    names = _shared(replace(settings, regions=regions_of(settings, plan)))
    names |= all_source_names(settings, plan) if numbered else {}
    return tuple(
        selector
        for selector in selectors_in(settings)
        if slot_named(selector, names) is None and not (by_place and is_place(selector))
    )


def inactive_sources(settings: Settings, plan: Plan | None) -> tuple[str, ...]:
    """The selectors that pick nothing with this method. Without a plan, as far as that is known."""
    analysis = analysis_of(settings)
    method = METHODS[analysis.method]
    if plan or method.streams or method.parts:
        plan = plan or stand_in(analysis)
        return tuple(dict.fromkeys([*_lacking(settings, plan), *_lacking_stems(settings, plan)]))
    others = () if METHODS[analysis.method].ready_made else PART_NAMES
    return tuple(selector for selector in selectors_in(settings) if selector in others)


def fitted(settings: Settings, plan: Plan, *, numbered: bool = True) -> Settings:
    """`settings` with the plan's method, and without what picks sources that the plan lacks.

    `numbered` false drops picks by number too.
    """
    fit = renamed(settings, dict.fromkeys(_lacking(settings, plan, numbered=numbered)))
    splits = possible_splits(settings.split, stems_of(plan))
    fit = replace(fit, regions=regions_of(settings, plan), split=splits)
    return with_separation(fit, plan.settings)


def check_sources(settings: Settings) -> None:
    """Raise for a rule that the method could never obey, such as one with a misspelt source."""
    if (analysis := analysis_of(settings)).method in STREAMING:
        plan = plan_stream(analysis)
        lay_out(settings.split, stems_of(plan))
        for stem in filter(None, (region.stem for region in settings.regions)):
            stem_slot(stem, stems_of(plan))
        names = all_source_names(settings, plan) | {
            slot: name for slot, name in _shared(settings).items() if slot <= RESIDUAL
        }
        patch(
            replace(settings, method=analysis.method),
            names,
            None,
            finds_places=not STREAMING[analysis.method].parts,
        )


def sound_alike(first: Plan, second: Plan) -> bool:
    return (
        first.findings is second.findings
        and first.split is second.split
        and first.settings == second.settings
    )
