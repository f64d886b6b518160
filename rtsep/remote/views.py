"""What the page is told, as plain data. No path is ever part of it."""

import math
from typing import Any

from rtsep.session.addresses import to_address
from rtsep.session.session import Session

Json = dict[str, Any]


def _interlude_of(session: Session) -> Json | None:
    """Between songs: whether a singer has been called, and the whole seconds until they start."""
    if not (interlude := session.interlude):
        return None
    left, current = interlude.seconds_left, session.programme.current
    is_called = bool(current and interlude.turn and interlude.turn.id == current.id)
    return {"called": is_called, "seconds": None if left is None else math.ceil(left)}


def night_of(session: Session) -> Json:
    """What is playing and who is waiting, but not the place in the song, which always moves."""
    programme, singing = session.programme, session.singing
    current, lyrics = programme.current, singing.lyrics
    song = session.song and {
        "title": singing.found.title,
        "singer": singing.singer,
        "turn": current and current.id,
        "length": session.outline.seconds,
        "key": session.semitones,
        "tempo": session.tempo,
        "words": f"{hash(lyrics):x}" if lyrics else None,
    }
    queue = [
        {"id": turn.id, "title": turn.title, "singer": turn.singer, "key": turn.key or 0}
        for turn in programme.turns
    ]
    return {
        "song": song,
        "playing": session.playing,
        "interlude": _interlude_of(session),
        "queue": queue,
        "songs": len(programme.book),
    }


def words_of(session: Session) -> Json:
    """Each line has its times, its part of a duet, and the pieces that light up in turn."""
    lyrics = session.singing.lyrics
    lines = [
        {
            "start": line.seconds,
            "end": line.end,
            "part": line.part,
            "pieces": [syllable[:3] for syllable in line.syllables]
            or [(line.seconds, line.end, line.text.partition("\n")[0])],
        }
        for line in lyrics.lines
        if line.text
    ]
    return {"lines": lines, "untimed": lyrics.untimed}


def mixer_of(session: Session) -> Json:
    """The strips, and the values at all addresses."""
    strips = [
        {"address": to_address(channel.name), "title": channel.title, "colour": channel.colour}
        for channel in session.channels.values()
        if channel.usable
    ]
    return {"strips": strips, "values": session.addresses.values(), "karaoke": session.karaoke}
