"""What one press of a key does, which is the same in the terminal and in the app."""

import math

from rtsep.engine.rules import MAX_GAIN_DB
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.session.channel import Channel
from rtsep.session.session import Session

GUIDE_GAIN = 0.25
SEEK_SECONDS = 5
_QUIETEST_DB = -48
_PAN_STEP, _TEMPO_STEP = 0.1, 0.05


def step_gain(channel: Channel, db: int) -> None:
    gain_db = min(round(max(channel.gain_db, _QUIETEST_DB)) + db, MAX_GAIN_DB)
    channel.set("gain_db", gain_db if gain_db > _QUIETEST_DB else -math.inf, merge=True)


def step_pan(channel: Channel, way: int) -> None:
    channel.set("pan", min(max(round(channel.heard_pan + way * _PAN_STEP, 1), -1), 1), merge=True)


def stepped_key(semitones: float, way: int) -> float:
    return min(max(semitones + way, -MAX_SEMITONES), MAX_SEMITONES)


def stepped_tempo(tempo: float, way: int, step: float = _TEMPO_STEP) -> float:
    return min(max(round(tempo + way * step, 4), MIN_TEMPO), MAX_TEMPO)


def step_key(session: Session, way: int) -> None:
    session.semitones = stepped_key(session.semitones, way)


def step_tempo(session: Session, way: int, step: float = _TEMPO_STEP) -> None:
    session.tempo = stepped_tempo(session.tempo, way, step)


def step_bpm(session: Session, way: int) -> None:
    """Go to the next whole number of beats per minute, if the song has a beat."""
    if bpm := session.bpm:
        shown = round(bpm, 1)
        whole = math.floor(shown) + 1 if way > 0 else math.ceil(shown) - 1
        session.tempo = min(max(session.tempo * whole / bpm, MIN_TEMPO), MAX_TEMPO)


def step_split(session: Session, stem: Channel) -> None:
    """Take a stem's offer. Without one, split it if it is whole, and join it if it is not.

    A song keeps the pans that were offered. Live input goes on finding its sources as they come.
    """
    if session.is_split(stem) and not stem.offer:
        session.join(stem)
    else:
        session.split(stem, pans=(stem.offer or None) if session.song else None, wait=False)


def voice_gain(vocals: Channel) -> float:
    return 0 if vocals.mute else vocals.gain


def set_voice(vocals: Channel, gain: float) -> None:
    vocals.mute = False
    vocals.set("gain_db", round(20 * math.log10(gain), 2) if gain else -math.inf, merge=True)


def step_voice(vocals: Channel, guide_gain: float = GUIDE_GAIN) -> None:
    """From full to a guide, to off, and to full again."""
    gain = voice_gain(vocals)
    set_voice(vocals, guide_gain if gain >= 1 else 0 if gain else 1)
