"""What each port of a LADSPA or LV2 plugin is for."""

from collections.abc import Sequence

AUDIO_IN, SIDECHAIN, AUDIO_OUT = "audio in", "sidechain", "audio out"
PARAMETER, METER, LATENCY, FREEWHEEL = "parameter", "meter", "latency", "freewheel"
TEMPO = "tempo"
ATOM_IN, ATOM_OUT, SIGNAL, UNUSED = "atom in", "atom out", "signal", "unused"


def not_an_effect(roles: Sequence[str]) -> str | None:
    if AUDIO_IN not in roles:
        return "it is not an effect: it has no audio input"
    return None if AUDIO_OUT in roles else "it is not an effect: it has no audio output"
