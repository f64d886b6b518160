"""What the keys do to a running stream."""

from rtsep.audio.stream import Stream
from rtsep.audio.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.engine.rules import MAX_GAIN_DB, db_to_gain
from rtsep.engine.sources import LiveSource
from rtsep.locate.scene import RESIDUAL

_GUIDE_GAIN = 0.25
_SEEK_SECONDS = 5
_LOWEST_GAIN_DB = -40
_SECONDS_TO_JUDGE = 3


class Panel:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.selected = stream, 0
        self.quit = self.skip = False
        start = self.vocals.gain if self.vocals else 0
        self._guide_gain = start if 0 < start < 1 else _GUIDE_GAIN
        self._several_at = 0

    def strips(self) -> dict[int, LiveSource]:
        """By slot. A strip's number is its slot plus one, and the residual's is 0."""
        return self.stream.rig.sources() | {RESIDUAL: self.stream.rig.residual}

    @property
    def vocals(self) -> LiveSource | None:
        return None if self.stream.rig.by_position else self.stream.rig.sources()[0]

    @property
    def voice_state(self) -> str:
        vocals, soloed = self.vocals, any(source.solo for source in self.strips().values())
        if not vocals:
            return ""
        gain = (
            1
            if self.stream.rig.bypass
            else 0
            if vocals.mute or (soloed and not vocals.solo)
            else vocals.gain
        )
        return "full" if gain >= 1 else f"guide ({gain:.0%})" if gain else "off"

    @property
    def advice(self) -> str:
        """Set once position has found at most one source in a few seconds of sound."""
        stream, sources = self.stream, list(self.strips().values())
        if (
            len(sources) - len(stream.rig.settings.regions) > 2
            or max(s.level_db for s in sources) < -70
        ):
            self._several_at = stream.desk.frames
        if (
            stream.rig.by_position
            and stream.desk.frames - self._several_at > _SECONDS_TO_JUDGE * stream.sample_rate
        ):
            return "Position finds only one source. Press x for stems, to split by instrument."
        return ""

    def press(self, key: str) -> None:
        stream, strips = self.stream, self.strips()
        slots = list(strips)
        self.selected = self.selected if self.selected in strips else slots[0]
        if key in ("up", "down"):
            self.selected = slots[
                (slots.index(self.selected) + (1 if key == "down" else -1)) % len(slots)
            ]
        elif key.isdecimal() and (slot := int(key) - 1 if key != "0" else RESIDUAL) in strips:
            self.selected = slot
        elif key == "b":
            stream.rig.bypass = not stream.rig.bypass
        elif key == "v" and (vocals := self.vocals):
            gain = 0 if vocals.mute else vocals.gain
            vocals.gain, vocals.mute = self._guide_gain if gain >= 1 else 0 if gain else 1, False
        elif key == "x":
            stream.switch("stems" if stream.rig.by_position else "spatial")
            self._several_at = stream.desk.frames
        elif key in (",", ".") and stream.desk.microphone >= 0:
            stream.desk.microphone_gain = min(
                30, max(0.01, stream.desk.microphone_gain * db_to_gain(2 if key == "." else -2))
            )
        elif key in ("q", "n"):
            self.quit, self.skip = (
                key == "q",
                stream.feeder is not None and stream.feeder.file is not None,
            )
        else:
            _adjust(strips[self.selected], key)
            self._transport(key)

    def _transport(self, key: str) -> None:
        feeder = self.stream.feeder
        if feeder and key in ("k", "K"):
            feeder.semitones = max(
                -MAX_SEMITONES, min(MAX_SEMITONES, feeder.semitones + (1 if key == "K" else -1))
            )
        if not (feeder and feeder.file):
            return
        if key == " ":
            self.stream.desk.paused = not self.stream.desk.paused
        elif key in ("left", "right"):
            feeder.seek(feeder.seconds + (_SEEK_SECONDS if key == "right" else -_SEEK_SECONDS))
        elif key in ("t", "T"):
            feeder.tempo = max(
                MIN_TEMPO, min(MAX_TEMPO, round(feeder.tempo + (0.05 if key == "T" else -0.05), 4))
            )


def _adjust(source: LiveSource, key: str) -> None:
    if key == "m":
        source.mute = not source.mute
    elif key == "s":
        source.solo = not source.solo
    elif key in ("+", "="):
        source.gain_db = min(MAX_GAIN_DB, round(max(source.gain_db, _LOWEST_GAIN_DB)) + 1)
    elif key == "-" and source.gain:
        source.gain_db = round(source.gain_db) - 1
    elif key in ("[", "]"):
        source.pan = max(-1, min(1, round(source.pan + (0.1 if key == "]" else -0.1), 1)))
    elif key == "r":
        source.gain, source.pan, source.mute, source.solo = 1, None, False, False
