"""The player, on a clock in place of a sound card. Its recording is what would be heard."""

import threading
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
    until = stream.frames + seconds * stream.sample_rate
    while stream.frames < until:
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
    setup = DeviceSetup(silent=True, sample_rate=rate, record=tmp_path / "take.wav")
    with AudioFile(tmp_path / "mix.wav") as file, Stream(PLAIN, setup, file, semitones) as stream:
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


def steps(path, notes=(300, 500, 700), seconds=1):
    """A file of one note after another."""
    parts = [place(tone(hz, seconds, partials=1, vibrato=0), 0) for hz in notes]
    soundfile.write(path, np.concatenate(parts), RATE, "FLOAT")
    return AudioFile(path)


def notes_in(audio, notes=(300, 500, 700)):
    """Those that sound in any 50 ms of it."""
    blocks = np.array_split(audio, max(1, len(audio) // (RATE // 20)))
    return {hz for hz in notes for block in blocks if amplitude(block, hz)[0] > 0.008}


def recorded(tmp_path):
    return DeviceSetup(silent=True, record=tmp_path / "take.wav")


def test_a_loop_that_ends_within_the_read_ahead_is_kept(tmp_path):
    with steps(tmp_path / "in.wav", seconds=0.4) as file:
        stream = Stream(PLAIN, recorded(tmp_path), file)
        stream.paused = True
        with stream:  # By now the feeder has read past the first note.
            stream.feeder.loop = (0.1, 0.35)
            play_for(stream, 0.5)
            stream.paused = False
            play_for(stream, 1.2)
            assert 0.1 <= stream.seconds <= 0.35
    assert notes_in(soundfile.read(tmp_path / "take.wav")[0]) == {300}


def test_a_loop_that_is_cleared_plays_on_with_no_seam(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, (2 * RATE, 2))
    soundfile.write(tmp_path / "in.wav", noise, RATE, "FLOAT")
    with AudioFile(tmp_path / "in.wav") as file:
        stream = Stream(PLAIN, recorded(tmp_path), file)
        stream.feeder.loop, stream.paused = (0.1, 0.4), True
        with stream:
            stream.feeder.loop = None
            play_for(stream, 0.5)
            stream.paused = False
            while not stream.finished:
                play_for(stream, 0.05)
            assert stream.seconds == pytest.approx(2, abs=0.001)
    take = soundfile.read(tmp_path / "take.wav")[0]
    best = max(
        range(2000), key=lambda late: take[late + 4000 : late + 5000, 0] @ noise[4000:5000, 0]
    )
    assert sdr(noise[4000:], take[best + 4000 : best + len(noise)]) > 60


def test_a_seek_in_a_pause_leaves_nothing_of_the_old_place(tmp_path):
    with (
        steps(tmp_path / "in.wav", (300, 300, 700, 700)) as file,
        Stream(Plan(Settings("pan", "playback")), DeviceSetup(silent=True), file) as stream,
    ):
        play_for(stream, 0.3)
        stream.paused = True
        play_for(stream, 0.1)
        stream.start_recording(tmp_path / "take.wav")
        stream.feeder.seek(2.5)
        stream.paused = False
        assert stream.seconds == pytest.approx(2.5, abs=0.05)
        while stream.seconds < 2.8:
            play_for(stream, 0.05)
    take = soundfile.read(tmp_path / "take.wav")[0]
    assert notes_in(take) == notes_in(take[: RATE // 20]) == {700}


def test_the_next_song_opens_in_the_running_stream(tmp_path):
    with (
        steps(tmp_path / "a.wav", (300, 300, 300)) as first,
        steps(tmp_path / "b.wav", (500, 700, 700)) as second,
        Stream(PLAIN, recorded(tmp_path), first) as stream,
    ):
        play_for(stream, 0.3)
        stream.open(Plan(Settings("centre", "live")), second, seconds=1.1)
        assert (stream.processor.settings.method, stream.feeder.file) == ("centre", second)
        while stream.seconds < 1.4:
            play_for(stream, 0.05)
    take = soundfile.read(tmp_path / "take.wav")[0]
    assert (notes_in(take[: RATE // 4]), notes_in(take[-RATE // 4 :])) == ({300}, {700})
    assert notes_in(take) == {300, 700}
    assert np.abs(np.diff(take[RATE // 10 :], axis=0)).max() < 0.01  # No click.


def test_a_feeder_that_wakes_after_it_was_given_up_is_not_heard(tmp_path):
    wake = threading.Event()
    with (
        steps(tmp_path / "a.wav", (300,) * 9) as stuck,
        steps(tmp_path / "b.wav", (700,) * 9) as second,
    ):
        blocks = list(stuck.blocks())
        stuck.blocks = lambda _: (b for n, b in enumerate(blocks) if n < 5 or wake.wait())
        with Stream(PLAIN, DeviceSetup(silent=True), stuck) as stream:
            play_for(stream, 0.6)
            stream.open(PLAIN, second)
            stream.start_recording(tmp_path / "take.wav")
            wake.set()
            play_for(stream, 1)
    assert notes_in(soundfile.read(tmp_path / "take.wav")[0]) == {700}
