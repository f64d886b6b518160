"""How a remix's settings and an analysis fit together."""

from dataclasses import replace

from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine.planning import Plan, plan_stream
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAME, is_place, slot_of
from rtsep.engine.settings import MOST_SOURCES, Settings
from rtsep.errors import RtsepError
from rtsep.gui.edits import renamed, selectors_in
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL
from rtsep.methods.registry import STREAMING, WHOLE_METHODS

_STEMS = STREAMING["stems"].parts


def _shared(settings: Settings) -> dict[int, str]:
    """The strips that every method has. Only the regions' numbers matter."""
    names = [MASTER_NAME, MICROPHONE_NAME, "residual"]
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
    if method == "auto" and settings.instruments:
        method = "bayes"
    elif method == "auto" and any(slot_named(r.source, shared) is None for r in settings.rules):
        method = plan_stream(settings).settings.method
    latency = "offline" if method in WHOLE_METHODS else settings.latency
    return replace(
        settings, method=method, latency=latency, regions=(), rules=(), moves=(), bindings=()
    )


def needs_listening(analysis: Settings) -> bool:
    method = STREAMING.get(analysis.method)
    return not method or (analysis.latency == "offline" and not method.parts)


def stand_in(analysis: Settings) -> Plan:
    """What plays while a recording is analysed. Most that people open are produced songs."""
    if analysis.method in STREAMING:
        return plan_stream(analysis)
    return Plan(Settings(WHOLE_METHODS.get(analysis.method, "stems"), analysis.latency))


def known_pans(plan: Plan) -> dict[int, float] | None:
    """The sources' pans over the whole recording, which is what an export picks by."""
    if plan.split:
        return {n: angle_to_pan(part.tape.angle) for n, part in enumerate(plan.split.parts)}
    if plan.findings:
        return {n: angle_to_pan(route.angle) for n, route in enumerate(plan.findings.routes)}
    return None


def _source_names(plan: Plan) -> tuple[str, ...]:
    if plan.split:
        return tuple(part.name for part in plan.split.parts)
    count = len(plan.findings.routes) if plan.findings else plan.settings.sources or MOST_SOURCES
    return STREAMING[plan.settings.method].parts or tuple(f"source-{n + 1}" for n in range(count))


def fitted(settings: Settings, plan: Plan | None, *, numbered: bool = True) -> Settings:
    """`settings` with the plan's method, and without what picks sources that the plan lacks.

    Without a plan, the analysis is still to come. `numbered` false drops picks by number too.
    """
    shared = _shared(settings)
    if not plan:
        analysis = analysis_of(settings)
        if analysis.method in STREAMING or analysis.method == "demucs":
            fit = fitted(settings, stand_in(analysis))
            return replace(settings, rules=fit.rules, moves=fit.moves, bindings=fit.bindings)
        return settings
    by_place = bool(plan.split) or not STREAMING[plan.settings.method].parts
    names = shared | (dict(enumerate(_source_names(plan))) if numbered else {})
    lacking: dict[str, str | None] = {
        selector: None
        for selector in selectors_in(settings)
        if slot_named(selector, names) is None and not (by_place and is_place(selector))
    }
    fit = renamed(settings, lacking)
    return replace(
        plan.settings, regions=fit.regions, rules=fit.rules, moves=fit.moves, bindings=fit.bindings
    )


def sound_alike(first: Plan, second: Plan) -> bool:
    return (
        first.findings is second.findings
        and first.split is second.split
        and first.settings == second.settings
    )
