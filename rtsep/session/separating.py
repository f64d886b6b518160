"""Changes of the method, its options and the preset, checked against what is open."""

from dataclasses import replace
from typing import Any

from rtsep.engine.planning import Plan
from rtsep.engine.settings import PathLike, Settings, to_learnt, to_path
from rtsep.errors import RtsepError, check_choice
from rtsep.files.remixes import Remix
from rtsep.methods.registry import METHODS, VOCAL_METHODS
from rtsep.session import edits
from rtsep.session.analysis import known_pans
from rtsep.session.declared import Declared
from rtsep.session.starting import with_preset


def refusal_of(method: str, declared: Declared) -> str:
    """Why a method cannot take this input, or "" if it can."""
    song = declared.song
    if METHODS[check_choice("method", method, METHODS)].ready_made:
        return "" if song and song.has_stems else "This input has no ready-made stems."
    if song and song.is_folder:
        return "A folder of stems is split already."
    if not song and METHODS[method].needs_recording:
        return f"The {method} method needs a whole recording. Open a song first."
    if declared.view.karaoke and not METHODS[method].has_vocals:
        return f"The {method} method gives no vocals. Choose from: {', '.join(VOCAL_METHODS)}."
    return ""


def configured(declared: Declared, final: Plan | None, options: dict[str, Any]) -> Settings:
    for name in options:
        check_choice("option", name, ("method", "latency", *edits.OPTIONS))
    settings = declared.heard.settings
    if (method := options.get("method", settings.method)) != settings.method:
        if refusal := refusal_of(method, declared):
            raise RtsepError(refusal)
        was_large, settings = METHODS[settings.method].large, edits.with_method(settings, method)
        if was_large and not METHODS[method].chooses:
            strength = edits.strength_for(method, declared.stems_strength)
            settings = replace(settings, strength=strength)
    if final and final.findings and options.get("latency", "offline") != "offline":
        # A stream numbers its sources as they come, so only a place still means the same one.
        pans = (known_pans(final) or {}).items()
        settings = edits.renamed(settings, {f"source-{n + 1}": f"@{p:.2f}" for n, p in pans})
    checked: dict[str, Any] = {
        "model": to_path("The model", options.get("model", settings.model)),
        "instruments": tuple(options.get("instruments", settings.instruments)),
        "learnt": to_learnt(options.get("learnt", settings.learnt)),
    }
    return replace(settings, **options | checked)


def after_preset(declared: Declared, preset: PathLike) -> Remix:
    remix = with_preset(declared.heard, preset, live=not declared.song)
    method = remix.settings.method
    if method != declared.heard.settings.method and (why := refusal_of(method, declared)):
        raise RtsepError(f"The preset {preset} cannot be used here. {why}")
    return remix
