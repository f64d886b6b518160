"""Decides how to treat a recording: resolves `auto`, and for `offline`, reads it a first time."""

import importlib
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rtsep.dsp.compiling import compile_together
from rtsep.dsp.samples import Audio
from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine.core import RUN
from rtsep.engine.plan import Plan as Plan
from rtsep.engine.rules import is_place
from rtsep.engine.settings import Settings
from rtsep.engine.stand_in import split_stems
from rtsep.engine.stem_survey import needs_stem_survey, survey_stems
from rtsep.errors import RtsepError
from rtsep.locate.contrast import TOO_LIVE, TOO_LIVE_CONTRAST, contrast
from rtsep.locate.findings import Findings, conclude
from rtsep.locate.locator import LOCATE
from rtsep.locate.survey import TAKE, add_to_survey, make_survey
from rtsep.methods.registry import (
    BY_INSTRUMENT,
    BY_POSITION,
    METHODS,
    STREAMING,
    WHOLE_METHODS,
)
from rtsep.methods.whole.large.model import LargeModel
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import Tape, record_tape

_SHARP = 0.04
_DOMINANT = 0.93
_CENTRE = 0.06, 0.6  # A produced song has a source within this pan, with this share of the sound.
_BLURRED_CENTRE = 0.2, 0.5  # Likewise, through reverb.
_NARROW_PAN = 0.45  # Positions that all lie within it, around the centre, are one wide sound.
_DELAYED_SECONDS = 5e-6
USE_STEMS = "To split it by instrument, use the stems method."


def implied_method(settings: Settings) -> tuple[str, str] | None:
    """The method that the other settings leave no doubt about, and why."""
    named = [rule.source.strip().lower() for rule in settings.rules]
    if settings.instruments:
        return "bayes", "instruments were named"
    if settings.learnt:
        return BY_POSITION, "sources were learnt"
    if settings.model:
        return BY_INSTRUMENT, "a model was given"
    if settings.strength:
        return BY_INSTRUMENT, "a strength was given"
    if settings.split or any(region.stem for region in settings.regions):
        return BY_INSTRUMENT, "the settings divide a stem"
    if any(name in STREAMING[BY_INSTRUMENT].parts for name in named):
        return BY_INSTRUMENT, "the settings name a stem"
    if any(is_place(name) or name.removeprefix("source-").isdigit() for name in named):
        return BY_POSITION, "the settings pick sources by position"
    return (BY_POSITION, "a number of sources was given") if settings.sources else None


def _count_delayed(findings: Findings) -> int:
    return sum(abs(route.delay_seconds) > _DELAYED_SECONDS for route in findings.routes)


def choose_method(findings: Findings) -> tuple[str, str]:
    count = len(findings.routes)
    if count < 2:
        return BY_INSTRUMENT, "the sound comes from one position, or from none that is sharp"
    if findings.acoustics and _count_delayed(findings) > 1:
        return BY_POSITION, f"{count} sources stand around a pair of microphones"
    width, share = _BLURRED_CENTRE if findings.acoustics else _CENTRE
    if abs(findings.dominant_pan) < width and findings.dominance > share:
        return (
            BY_INSTRUMENT,
            f"the centre holds {findings.dominance:.0%} of the sound, as in a produced song",
        )
    if findings.dominance > _DOMINANT:
        return BY_INSTRUMENT, f"one position holds {findings.dominance:.0%} of the sound"
    if findings.acoustics:
        off_centre = [abs(angle_to_pan(route.angle)) for route in findings.routes]
        if min(off_centre) < width and max(off_centre) < _NARROW_PAN:
            return BY_INSTRUMENT, "the sound spreads around the centre, as in a produced song"
        return BY_POSITION, f"{count} positions stand out from the reverb"
    if findings.sharpness < _SHARP:
        return BY_INSTRUMENT, f"only {findings.sharpness:.0%} of the sound lies at sharp positions"
    return BY_POSITION, f"{count} sharp positions explain the mix"


def plan_stream(settings: Settings) -> Plan:
    method = settings.method
    if METHODS[method].chooses:
        method = (implied_method(settings) or (BY_POSITION,))[0]
    if method not in STREAMING:
        raise _cannot_stream(method)
    return Plan(replace(settings, method=method))


def _cannot_stream(method: str) -> RtsepError:
    if METHODS[method].ready_made:
        return RtsepError("Ready-made stems come from a folder or a .stem.mp4 file. Name one.")
    return RtsepError(
        f"The {method} method needs the whole recording, so it cannot stream. Give it a recording "
        f"with the offline latency, or use the {WHOLE_METHODS[method]} method."
    )


def open_large_model(settings: Settings) -> LargeModel:
    module = importlib.import_module(f"rtsep.methods.whole.{settings.method}.method")
    return module.open_model(Request(model=settings.model, split_stems=split_stems))


def _plan_whole(settings: Settings, recording: Tape, request: Request) -> Plan:
    module = importlib.import_module(f"rtsep.methods.whole.{settings.method}.method")
    split = module.split(recording, request)
    return Plan(settings, None, split.notes, split, recording)


def plan_recording(
    settings: Settings,
    sample_rate: int,
    read: Callable[[], Iterable[Audio]],
    progress: Callable[[float], None] = Request.progress,
    announce: Callable[[str], None] = Request.announce,
) -> Plan:
    """`read` gives the whole recording as blocks of stereo. It is called once at most.

    `progress` and `announce` are a whole-recording method's, for the work after that reading.
    """
    choice = implied_method(settings) if METHODS[settings.method].chooses else (settings.method, "")
    if choice and choice[0] not in STREAMING:
        if settings.latency != "offline" or METHODS[choice[0]].ready_made:
            raise _cannot_stream(choice[0])
        asked = settings.sources, settings.instruments, settings.variant, settings.model
        return _plan_whole(
            replace(settings, method=choice[0]),
            record_tape(sample_rate, read()),
            Request(*asked, progress, announce, split_stems),
        )
    method = STREAMING[choice[0] if choice else BY_POSITION]
    findings = None
    if not choice or (settings.latency == "offline" and not method.parts):
        survey = make_survey(
            sample_rate,
            with_delay=method.with_delay,
            count=settings.sources,
            with_room=method.models_rooms,
        )
        compile_together([LOCATE, RUN, TAKE])
        for block in read():
            add_to_survey(survey, block)
        learnt = settings.learnt if method.models_rooms else ()
        findings = conclude(survey, settings.sources, learnt)
        choice = choice or choose_method(findings)
    name, reason = choice
    notes = [f"Chose {name}, because {reason}."] if reason else []
    doubt = ""
    if (
        findings
        and not STREAMING[name].by_instrument
        and len(findings.routes) > 1
        and not settings.sources
    ):
        better, why = choose_method(findings)
        doubt = (
            f"Position may split this mix poorly: {why}." if METHODS[better].by_instrument else ""
        )
    notes += [f"{doubt} {USE_STEMS}"] if doubt else []
    room = findings.acoustics if findings and STREAMING[name].models_rooms and not doubt else None
    notes += [TOO_LIVE] if contrast(room) < TOO_LIVE_CONTRAST else []
    use = settings.latency == "offline" and not STREAMING[name].parts
    resolved = replace(settings, method=name)
    plan = Plan(resolved, findings if use else None, notes, reason=reason, doubt=doubt)
    return survey_stems(plan, sample_rate, read()) if needs_stem_survey(plan) else plan


def closing_notes(settings: Settings, found: int, bad_samples: int, *, mono: bool) -> list[str]:
    """What a person should know once a whole recording has gone through."""
    notes = []
    if bad_samples:
        notes.append(
            f"{bad_samples} samples were not finite numbers, or absurdly large, and were zeroed."
        )
    if settings.method not in STREAMING:  # It has spoken for itself.
        return notes
    if parts := STREAMING[settings.method].parts:
        if settings.sources not in (None, len(parts)):
            notes.append(
                f"The {settings.method} method always gives {len(parts)} sources, not "
                f"{settings.sources}."
            )
    elif found == 0:
        notes.append(
            f"No source has a sharp position, so all of the sound is in the residual. {USE_STEMS}"
        )
    elif found == 1 and settings.sources != 1:
        why = "the input is mono" if mono else "everything in it comes from one place"
        notes.append(f"Position cannot split this mix, because {why}. {USE_STEMS}")
    elif settings.sources and found < settings.sources:
        notes.append(f"Found only {found} of the {settings.sources} sources that were asked for.")
    return notes


def is_mono(stereo: Audio) -> bool:
    return bool(np.array_equal(stereo[:, 0], stereo[:, 1], equal_nan=True))
