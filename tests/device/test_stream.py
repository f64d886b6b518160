"""The player, on a clock in place of a sound card. Its recording is what would be heard."""

import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import Rule
from rtsep.engine.settings import Settings
from rtsep.files.reading import AudioFile
from rtsep.files.stemsets import open_input
from tests.signals import RATE, amplitude, place, sdr, tone

PLAIN = Plan(Settings("pan", "live"))


def play_for(stream, seconds):
    until = stream.desk.frames + seconds * stream.sample_rate
    while stream.desk.frames < until:
        stream.check()
        time.sleep(0.01)


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg", "opus", "m4a"])
def test_a_seek_lands_on_its_frame(rtsep_command, suffix):
    time_seconds = np.arange(3 * 48000) / 48000
    soundfile.write("in.wav", place(0.3 * np.sin(900 * time_seconds**2), 0), 48000)
    rtsep_command("remix", "in.wav", "-o", f"out.{suffix}", "--method", "centre")
    with AudioFile(Path(f"out.{suffix}")) as file:
        whole = np.concatenate(list(file.blocks()))
        for seconds in (0.1, 1.75):
            part = np.concatenate(list(file.blocks(seconds)))[:48000]
            assert sdr(whole[round(seconds * 48000) :][:48000], part) > 40


def test_a_loop_plays_only_its_stretch(tmp_path):
    thirds = [place(tone(hz, 0.5, partials=1, vibrato=0), 0) for hz in (300, 500, 700)]
    soundfile.write(tmp_path / "in.wav", np.concatenate(thirds), RATE, "FLOAT")
    with AudioFile(tmp_path / "in.wav") as file:
        stream = Stream(PLAIN, DeviceSetup(silent=True, record=tmp_path / "take.wav"), file)
        stream.feeder.loop = (0.6, 0.9)
        with stream:
            play_for(stream, 2)
            assert 0.55 < stream.seconds < 0.9
    looped = soundfile.read(tmp_path / "take.wav")[0][RATE : 2 * RATE]
    assert [amplitude(looped, hz)[0] for hz in (300, 500, 700)] == pytest.approx(
        [0, 0.05 * 0.5**0.5, 0], abs=0.002
    )


@pytest.mark.parametrize(("semitones", "rate"), [(0, RATE), (2, 48000)])
def test_it_crossfades_to_ready_made_stems_with_no_gap(tmp_path, semitones, rate):
    stems = {
        name: place(tone(hz, 8, partials=1, vibrato=0), 0) for name, hz in (("a", 300), ("b", 500))
    }
    (tmp_path / "stems").mkdir()
    for name, audio in stems.items():
        soundfile.write(tmp_path / "stems" / f"{name}.wav", audio, RATE, "FLOAT")
    soundfile.write(tmp_path / "mix.wav", sum(stems.values()), RATE, "FLOAT")
    with open_input(tmp_path / "stems") as ready:
        plan = ready.plan(Settings(rules=(Rule("b", mute=True),)))
    Processor(rate, plan)  # Compiles, so that the switch below is quick.
    wiring = DeviceSetup(silent=True, sample_rate=rate, record=tmp_path / "take.wav")
    with AudioFile(tmp_path / "mix.wav") as file, Stream(PLAIN, wiring, file, semitones) as stream:
        play_for(stream, 0.5)
        stream.switch(plan)
        play_for(stream, 1.6)
    take = soundfile.read(tmp_path / "take.wav")[0][rate // 5 : -rate // 5]
    pieces = np.array_split(take, len(take) // 2000)
    a, b = (
        np.array([amplitude(piece, hz * 2 ** (semitones / 12), rate)[0] for piece in pieces])
        / 0.05
        / 0.5**0.5
        for hz in (300, 500)
    )
    assert np.sort(a)[2] > 0.9  # The two engines' delays differ, so the crossfade itself may dip.
    assert (b[0], b[-1]) == pytest.approx((1, 0), abs=0.05)


def test_a_recording_starts_and_stops_as_it_plays(tmp_path, trio_file):
    with AudioFile(trio_file) as file, Stream(PLAIN, DeviceSetup(silent=True), file) as stream:
        play_for(stream, 0.6)
        stream.start_recording(tmp_path / "take", sources=True)
        play_for(stream, 0.3)
        assert stream.input_db == pytest.approx(stream.output_db, abs=1)
        saved = stream.stop_recording()
    assert sorted(path.stem for path in saved) == ["residual", "source-1", "source-2", "source-3"]
