"""The songs and mixtures that the stem network is trained on."""

import ctypes.util
import json
import sys
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile

from tests.conftest import need
from tools.training import kits, libraries, make_songs, multitracks, players, scores
from tools.training.scores import Note

RATE = 44100


@pytest.fixture
def waltz(tmp_path):
    """Four bars of three beats at 120 BPM, and four at 60, with a kick on each first beat."""
    track = [mido.MetaMessage("time_signature", numerator=3, denominator=4)]
    track.append(mido.Message("program_change", channel=1, program=33))
    for beat in range(24):
        if beat == 12:
            track.append(mido.MetaMessage("set_tempo", tempo=1_000_000))
        notes = [(9, 38 if beat % 3 else 36), (1, 33), (2, 64), (3, 72)]
        track += [mido.Message("note_on", channel=c, note=n, velocity=100) for c, n in notes]
        track += [
            mido.Message("note_off", channel=c, note=n, time=480 if c == 9 else 0) for c, n in notes
        ]
    mido.MidiFile(tracks=[mido.MidiTrack(track)], ticks_per_beat=480).save(tmp_path / "waltz.mid")
    return tmp_path / "waltz.mid"


@pytest.fixture
def kit(tmp_path):
    (folder := tmp_path / "kit").mkdir()
    time = np.arange(RATE // 10) / RATE
    for name, hz in {"Kick 1": 60, "snare_hard": 900, "door": 3000}.items():
        hit = np.pad(np.sin(2 * np.pi * hz * time) * np.exp(-time * 50), (4000, 0))
        soundfile.write(folder / f"{name}.wav", hit, RATE)
    (folder / "tom.ogg").write_bytes(b"RIFF, but nothing that can be decoded")
    return folder


def test_beats_and_bars_follow_the_tempo_and_the_metre(waltz):
    score = scores.read_midi(waltz)
    assert score.beats == pytest.approx([*np.arange(12) / 2, *range(6, 18)])
    assert score.downbeats == pytest.approx([0, 1.5, 3, 4.5, 6, 9, 12, 15])
    assert [part.program for part in score.parts] == [33, 0, 0]
    faster = score.excerpt(5.9, 3, 2, 1)
    assert faster.downbeats == pytest.approx([0.05, 1.55])
    assert [n.start for n in faster.drums if n.pitch == 36] == pytest.approx(faster.downbeats)
    assert {note.pitch for note in faster.parts[0].notes} == {34}


@pytest.mark.parametrize("seed", range(6))
def test_a_drum_sounds_when_it_is_hit_though_its_recording_starts_late(kit, seed):
    drums = kits.read_kit(kit)
    assert set(drums) == {"kick", "snare"}
    notes = [Note(0.2, 0.1, 51, 100), Note(0.5, 0.1, (36, 38)[seed % 2], 100)]
    level = np.abs(kits.play_drums(notes, [drums], RATE, np.random.default_rng(seed))).max(axis=1)
    assert np.argmax(level > level.max() / 10) / RATE == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_strings_and_synthesisers_play_in_tune(seed):
    notes, rng = [Note(0, 1, 45, 100)], np.random.default_rng(seed)
    for track in (players.pluck(notes, RATE, rng, 1), players.synthesise(notes, RATE, rng)):
        likeness = np.fft.irfft(np.abs(np.fft.rfft(track, 2 * RATE)) ** 2)
        assert RATE / (300 + likeness[300:600].argmax()) == pytest.approx(110, rel=0.015)


def test_a_rendered_song_has_three_stems_with_their_beats_and_is_dealt(
    waltz, kit, tmp_path, monkeypatch
):
    font = next(Path("/usr/share/sounds/sf2").glob("*GM*.sf2"), None)
    need(font and ctypes.util.find_library("fluidsynth"), "FluidSynth or a soundfont is missing")
    options = "--midi", waltz, "--kits", kit, "--soundfont", font, "--songs", 3, "--seconds", 3
    monkeypatch.setattr(sys, "argv", list(map(str, ["make_songs", tmp_path, *options])))
    make_songs.main()
    songs = multitracks.read_rendered(tmp_path)
    assert [sorted(song) for song in songs] == [["bass", "drums", "other"]] * 3
    for song, folder in zip(songs, sorted(tmp_path.glob("songs/*")), strict=True):
        beats = json.loads((folder / "beats.json").read_text())["beats"]
        level = np.abs(song["bass"][:, 0])
        assert np.argmax(level > level.max() / 20) / RATE == pytest.approx(beats[0], abs=0.04)
        np.testing.assert_array_equal(*song["bass"].T)
        assert not np.array_equal(*song["other"].T)
    voice = np.zeros((4, RATE, 2), np.float32)
    voice[0] = np.sin(np.arange(RATE) / 20)[:, None]
    dealer = multitracks.Dealer([voice], tmp_path, [0, 1, 1, 1])
    mixtures = [dealer.deal(RATE, np.random.default_rng(seed)) for seed in range(8)]
    assert np.all(np.median(np.std(mixtures, axis=(2, 3)), axis=0) > 0.01)


def test_the_limiter_turns_every_stem_down_alike_at_a_peak():
    stems = np.random.default_rng(0).uniform(0.01, 0.02, (4, RATE, 2)).astype(np.float32)
    stems[1, 20000:20100] = 2
    limited = stems.copy()
    multitracks.limit(limited, np.random.default_rng(0))
    gains = limited / stems
    np.testing.assert_allclose(gains, np.broadcast_to(gains[0, :, :1], gains.shape), rtol=1e-5)
    assert gains[0, :19000].min() == 1
    assert gains[0, 20000:20100].max() < 0.3


def test_libraries_become_four_stems_without_test_songs_or_measured_artists(tmp_path):
    def write(path, level):
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, np.full(1000, float(level)), RATE, "FLOAT")

    for song in ("train/A - One", "train/Measured - Two", "test/C - Three"):
        for level, stem in enumerate(("vocals", "drums", "bass", "other"), 1):
            write(tmp_path / "in/musdb" / song / f"{stem}.wav", level)
    moises = tmp_path / "in/moisesdb_v0.1/1f"
    for level, stem in enumerate(("drums", "percussion", "guitar", "piano"), 1):
        write(moises / stem / "track.wav", level)
    (moises / "data.json").write_text('{"artist": "D/E"}')
    (out := tmp_path / "out").mkdir()
    assert libraries.add_library(tmp_path / "in", out, {"Measured"}) == 2
    songs, _ = multitracks.read_songs(out, 0)
    assert [song[:, 0, 0].tolist() for song in songs] == [[1, 2, 3, 4], [0, 3, 0, 7]]
