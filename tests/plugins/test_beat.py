"""Plugins, the delay and the click follow the song's grid, heard through the real callback."""

import time
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from rtsep import Effect
from rtsep.device.callback import MAIN_OUTPUT, Patch, compile_callback, make_callback_state
from rtsep.device.feeding import Feeder
from rtsep.device.gate import Gate, admit, make_ticket
from rtsep.device.microphone import Microphone
from rtsep.dsp.native import as_python
from rtsep.engine.click import ClickTrack
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings
from rtsep.files.reading import AudioFile
from rtsep.music.grid import Grid
from rtsep.plugins.catalogue import describe, register_file
from tests.plugins.playing import RATE, impulse, play, rack_with

GRID = Grid.steady(100, 8, downbeat_seconds=0.7, beats_per_bar=3)
BEAT_FRAMES = RATE * 60 // 100
TELLER = """
from rtsep.plugins.kit import State

class Nothing(State):
    unused: int

def prepare(sample_rate):
    return Nothing()

def process(ports, nothing, frames):
    timing = ports.timing
    for frame in range(frames):
        beat = timing.beat_in_bar + frame * timing.bpm / 60 / ports.sample_rate
        ports.outputs[0, frame] = (timing.beats_before_bar + beat) / 100
        ports.outputs[1, frame] = timing.bpm / 1000
"""


class Card:
    """Calls the callback by hand, so that nothing depends on the machine's pace."""

    def __init__(self, feeder, latency):
        self.feeder = feeder
        self.processor = processor = Processor(RATE, Plan(Settings("centre", latency)))
        processor.rack.grid = GRID
        self.microphones = [Microphone(name, RATE) for name in "ab"]
        states = [microphone.state for microphone in self.microphones]
        self.state = make_callback_state(RATE, processor.run_address, processor.core, states)
        self.state.feed = feeder.feed.address
        outputs = np.array([[-1, -1]] * MAIN_OUTPUT + [[0, 1]])
        inputs = np.array([[0, -1]] * 4)
        self.patch = Patch(inputs=inputs, outputs=outputs, bridges=np.zeros(0, np.int64))
        self.ticket = make_ticket(Gate(state=self.state.address), 2, 2)
        self.ticket.patch = self.patch.address
        admit(self.ticket)

    @property
    def late_frames(self):
        return self.processor.latency_frames + self.state.limiter.latency_frames

    def hear(self, seconds):
        out, feed = np.zeros((round(seconds * RATE) // 300, 300, 2), np.float32), self.feeder.feed
        callback, silence = as_python(compile_callback(), 6), np.zeros_like(out[0])
        for block in out:
            while feed.seeks != feed.jump_seeks or feed.written - feed.read < 300:
                time.sleep(0.002)
            callback(silence.ctypes.data, block.ctypes.data, 300, 0, 0, self.ticket.address)
        return out.reshape(-1, 2)


@pytest.fixture
def playing(tmp_path, monkeypatch):
    monkeypatch.setattr("rtsep.device.feeding._REST_SECONDS", 0.002)

    @contextmanager
    def start(song=None, tempo=1, latency="live", loop=None):
        song = np.zeros((8 * RATE, 2)) if song is None else song
        soundfile.write(tmp_path / "song.wav", song, RATE, "FLOAT")
        with AudioFile(tmp_path / "song.wav") as file:
            feeder = Feeder(RATE, file, 0, tempo)
            feeder.loop = loop
            feeder.start()
            try:
                yield Card(feeder, latency)
            finally:
                feeder.stop()

    return start


@pytest.fixture
def teller(tmp_path):
    (tmp_path / "teller.py").write_text(TELLER)
    return register_file(tmp_path / "teller.py")


def onsets(audio, level=0.02):
    loud = np.flatnonzero(np.abs(audio[:, 0]) > level)
    return loud[np.diff(loud, prepend=-RATE) > RATE // 10]


def numbered_song():
    """Its level is the time."""
    return np.repeat(np.arange(8 * RATE)[:, None] / RATE / 10, 2, axis=1)


@pytest.mark.parametrize("latency", ["live", "playback"])
@pytest.mark.parametrize("isolate", [False, True])
def test_a_plugin_is_told_the_beat_of_its_sound_through_loops_and_seeks(
    playing, teller, latency, isolate
):
    heard = []
    for effects in ([], [Effect(teller, isolate=isolate)]):
        with playing(numbered_song(), latency=latency, loop=(0.2, 0.61)) as card:
            card.processor.master.effects = effects
            before = card.hear(1.5)
            card.feeder.loop = None
            card.feeder.seek(5.3)
            heard.append(np.vstack([before, card.hear(0.8)])[card.late_frames :][:100_000, 0])
    seconds, told = 10 * heard[0], 0.7 + 100 * heard[1] * 0.6
    assert seconds[-1] > 5.3
    # The song crossfades for 8 ms at each of its four jumps.
    assert np.sum(np.abs(seconds - told) > 5e-5) < 4.5 * 0.008 * RATE


def test_a_plugin_is_told_each_change_of_tempo(playing, teller):
    with playing(tempo=0.8) as card:
        card.processor.master.effects = [Effect(teller)]
        slow = card.hear(1)
        card.feeder.tempo = 1.25
        told = np.vstack([slow, card.hear(1.5)])[card.late_frames :]
    assert set(np.round(1000 * told[:, 1], 2).tolist()) == {80, 125}
    beats = np.cumsum(told[:, 1], dtype=float) * 1000 / 60 / RATE - 0.7 / 0.6
    assert 100 * told[:RATE, 0] == pytest.approx(beats[:RATE], abs=1e-3)
    assert 100 * told[:, 0] == pytest.approx(beats, abs=0.03)  # The change itself may slip 12 ms.


@pytest.mark.parametrize("tempo", [1, 0.8])
@pytest.mark.parametrize("kind", ["built-in", "lv2", "clap", "vst3"])
def test_a_synced_echo_lands_on_the_next_beat(playing, installed, kind, tempo):
    effect = Effect("delay", {"note": "1/4", "mix": 0.5, "feedback": 0})
    if kind != "built-in":
        installed(kind, f"ZamDelay.{kind}")
        plugin = "lv2:urn:zamaudio:ZamDelay" if kind == "lv2" else f"{kind}:ZamDelay"
        sync = next(p.name for p in describe(plugin).parameters if p.label == "Sync BPM")
        effect = Effect(plugin, {sync: True})
    song = np.zeros((8 * RATE, 2))
    song[round(0.7 * RATE) :][:48] = 0.8
    with playing(song, tempo) as card:
        card.processor.master.effects = [effect]
        card.processor.rack.grid = GRID.with_beats_per_bar(4)  # ZamDelay divides the bar.
        dry, echo = onsets(card.hear(2), 0.1)
    assert abs(echo - dry - BEAT_FRAMES / tempo) < 0.002 * RATE


@pytest.mark.parametrize(
    ("note", "bpm", "seconds"),
    [("1/8 dotted", 90, 0.5), ("1/4 triplet", 160, 0.25), ("1/1", 40, 3)],
)
def test_the_delay_takes_note_values(note, bpm, seconds):
    rack = rack_with(Effect("delay", {"note": note, "mix": 1, "feedback": 0}))
    rack.grid = Grid.steady(bpm, 10)
    assert onsets(play(rack, impulse(3.1))).tolist() == [seconds * RATE]


@pytest.mark.parametrize(("tempo", "latency"), [(1, "live"), (0.8, "playback")])
def test_the_click_falls_on_the_beats_as_they_are_heard(playing, tempo, latency):
    with playing(tempo=tempo, latency=latency) as card:
        card.state.click.gain = 1
        heard = card.hear(3.4)[card.late_frames :]
    found = onsets(heard)
    assert found == pytest.approx(np.array(GRID.beats[: len(found)]) * RATE / tempo, abs=6)
    accents = [np.abs(heard[at : at + 400]).max() > 0.4 for at in found[:5]]
    assert accents == [False, True, False, False, True]


@pytest.mark.parametrize(("start", "latency"), [(0, "live"), (2.5, "playback")])
def test_the_music_comes_in_on_time_after_a_count_in(playing, start, latency):
    song = np.zeros((8 * RATE, 2))
    song[round((start + 0.7 if start == 0 else start + 0.6) * RATE) :][:48] = 0.8
    with playing(song, latency=latency) as card:
        card.feeder.seek(start)
        card.state.count_in_bars, card.state.count_in_gain = 1, 1
        *clicks, music = onsets(card.hear(3))
    assert np.diff(clicks) == pytest.approx([BEAT_FRAMES] * 2, abs=6)
    assert music - clicks[-1] == pytest.approx(2 * BEAT_FRAMES, abs=6)


def test_an_exported_click_follows_the_tempo_and_stops_with_the_song():
    track = ClickTrack(GRID, RATE, 0, end_seconds=1.5, tempo=0.75)
    blocks = np.array_split(np.zeros((4 * RATE, 2)), 77)
    found = onsets(np.concatenate([track.add_to(block) for block in blocks]))
    assert found == pytest.approx(np.array([0.1, 0.7, 1.3]) / 0.75 * RATE, abs=6)
