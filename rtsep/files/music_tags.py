"""The tempo and the key of a saved sound, in the forms that DAWs and DJ programs read."""

import math
import struct
from dataclasses import dataclass

from rtsep.files.changes import Change
from rtsep.music.grid import Grid
from rtsep.music.keys import parse_key, transposed_key

_WHOLE_BEATS = 0.01
_HAS_ROOT_NOTE, _STRETCHES = 0x02, 0x04
_MIDDLE_C = 60


@dataclass(frozen=True)
class MusicTags:
    bpm: float | None = None
    key: str | None = None
    loop_beats: int = 0  # Its length, if it is a loop of whole beats.
    beats_per_bar: int = 4

    @property
    def text(self) -> dict[str, str]:
        """The key is spelt as ID3 asks: "F#m" or "Bb"."""
        text = {}
        if self.bpm:
            text["bpm"] = f"{round(self.bpm, 2):g}"
        if self.key:
            text["key"] = self.key.replace(" minor", "m").replace(" major", "")
        return text

    @property
    def acid_chunk(self) -> bytes:
        """The content of the chunk that makes a WAV a loop, or nothing if it is not one."""
        if not (self.loop_beats and self.bpm):
            return b""
        flags, root = _STRETCHES, _MIDDLE_C
        if self.key:
            flags, root = flags | _HAS_ROOT_NOTE, root + parse_key(self.key)[0]
        meter = 4, self.beats_per_bar
        return struct.pack("<IHHfIHHf", flags, root, 0x8000, 0, self.loop_beats, *meter, self.bpm)


def music_tags(grid: Grid, change: Change, *, rings_out: bool = False) -> MusicTags:
    """A span gets its own mean tempo, so that it fills whole bars even if the drummer drifts."""
    key = grid.key and transposed_key(grid.key, change.semitones)
    start, end = change.span
    if not (grid.bpm and math.isfinite(end)):
        return MusicTags(grid.bpm and grid.bpm * change.tempo, key)
    beats = grid.seconds_to_beat(end) - grid.seconds_to_beat(start)
    is_loop = not rings_out and abs(beats - round(beats)) < _WHOLE_BEATS
    bpm = 60 * beats / (end - start) * change.tempo
    return MusicTags(bpm, key, round(beats) if is_loop else 0, grid.beats_per_bar)
