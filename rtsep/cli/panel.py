"""What the keys, MIDI and automation do to a running stream."""

from bisect import bisect_right

from rtsep.device import midi
from rtsep.device.stream import Stream
from rtsep.engine.planning import Plan
from rtsep.engine.rules import MASTER_NAME, MAX_GAIN_DB, Binding, Rule
from rtsep.engine.settings import Settings
from rtsep.engine.sources import LiveSource
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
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
        settings = stream.processor.settings
        self._controller = (
            midi.Controller(settings.bindings, self._turn) if settings.bindings else None
        )
        self._moves, self._made = sorted(settings.moves, key=lambda move: move.seconds), 0

    def close(self) -> None:
        if self._controller:
            self._controller.close()

    def _turn(self, binding: Binding, share: float) -> None:
        midi.apply(binding, share, self.stream.find(binding.source))

    def tend(self) -> None:
        """Call it many times a second."""
        self.stream.check()
        if self._controller:
            self._controller.poll()
        due = bisect_right(self._moves, self.stream.seconds, key=lambda move: move.seconds)
        passed = self._moves[self._made if due >= self._made else 0 : due]
        for move in {(move.source, move.control): move for move in passed}.values():
            move.make(self.stream.find(move.source))
        self._made = due

    def strips(self) -> dict[int, LiveSource]:
        """By slot. A strip's number is its slot plus one, and the residual's is 0."""
        return self.stream.processor.sources() | {RESIDUAL: self.stream.processor.residual}

    @property
    def vocals(self) -> LiveSource | None:
        return next((s for s in self.strips().values() if s.name.lower() == "vocals"), None)

    @property
    def voice_state(self) -> str:
        vocals, soloed = self.vocals, any(source.solo for source in self.strips().values())
        if not vocals:
            return ""
        gain = (
            1
            if self.stream.processor.bypass
            else 0
            if vocals.mute or (soloed and not vocals.solo)
            else vocals.gain
        )
        return "full" if gain >= 1 else f"guide ({gain:.0%})" if gain else "off"

    @property
    def advice(self) -> str:
        """What is wrong, or that position has found at most one source in a few seconds."""
        stream, sources = self.stream, list(self.strips().values())
        faults = stream.processor.faults() + list(
            stream.microphone.faults if stream.microphone else ()
        )
        for problem in [stream.lost, *faults, self._controller and self._controller.problem]:
            if problem:
                return problem
        if (
            len(sources) - len(stream.processor.settings.regions) > 2
            or max(s.level_db for s in sources) < -70
        ):
            self._several_at = stream.desk.frames
        if (
            stream.processor.by_position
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
            stream.processor.bypass = not stream.processor.bypass
        elif key == "v" and (vocals := self.vocals):
            gain = 0 if vocals.mute else vocals.gain
            vocals.gain, vocals.mute = self._guide_gain if gain >= 1 else 0 if gain else 1, False
        elif key == "x":
            self._switch()
            self._several_at = stream.desk.frames
        elif key in (",", ".") and stream.microphone:
            gain_db = max(_LOWEST_GAIN_DB, stream.microphone.gain_db) + (2 if key == "." else -2)
            stream.microphone.gain_db = min(MAX_GAIN_DB, gain_db)
        elif key in ("q", "n"):
            self.quit, self.skip = (
                key == "q",
                stream.feeder is not None and stream.feeder.file is not None,
            )
        else:
            _adjust(strips[self.selected], key)
            self._transport(key)

    def _switch(self) -> None:
        """Go between position and stems. Only the master's controls carry over."""
        processor = self.stream.processor
        master = Rule(MASTER_NAME, processor.master.gain_db, effects=processor.master.effects)
        method = "stems" if processor.by_position else "spatial"
        settings = Settings(
            method, processor.settings.latency, regions=processor.settings.regions, rules=(master,)
        )
        self.stream.switch(Plan(settings))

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
