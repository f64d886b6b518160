import io
import json
import tracemalloc
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rtsep
from rtsep.errors import RtsepError
from rtsep.methods.registry import VARIANTS
from rtsep.methods.whole.bayes import method, passages
from rtsep.methods.whole.bayes.instruments import instrument_names
from rtsep.methods.whole.bayes.model import NOISE_HZ, PARTIALS, read_instrument
from rtsep.methods.whole.bayes.spectra import Transform
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import Tape, record_tape
from rtsep.session.instruments import pitch_in_name
from tests.signals import amplitude, db, place, sdr

RATE = 16000
SAVED = Path(__file__).parents[2] / "saved" / "instrument-1.npz"
"""`rtsep learn` made it from `note(pitch, HOLLOW)` at pitches 57, 63 and 69."""
BRIGHT = 1 / np.arange(1, 25)
HOLLOW = BRIGHT**1.4 * ([1, 0.1] * 3 + [1] * 18)
LOW, HIGH = (57, 60, 62, 59), (70, 66, 67, 72)
DUET = ("clarinet", "violin")
NOTE_SECONDS = 0.5


@pytest.fixture(autouse=True)
def _no_models_of_the_users_own(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_config_path", lambda name: tmp_path / "config" / name)


def note(pitch, timbre, rate=RATE):
    time, hz = np.arange(int(NOTE_SECONDS * rate)) / rate, 440 * 2 ** ((pitch - 69) / 12)
    waves = [size * np.sin(n * (2 * np.pi * hz * time + n)) for n, size in enumerate(timbre, 1)]
    envelope = np.minimum(np.minimum(time, time[::-1]) / 0.02, 1)
    return 0.05 * envelope * sum(waves[: int(rate / 2 / hz)])


def melody(pitches, timbre, rate=RATE):
    return np.concatenate([note(pitch, timbre, rate) for pitch in pitches])


def duet(rate=RATE, pans=(0, 0), delays=(0, 0)):
    tracks = melody(LOW, HOLLOW, rate), melody(HIGH, BRIGHT, rate)
    return np.stack(list(map(place, tracks, pans, delays)))


def separate(mix, rate=RATE, instruments=DUET, **options):
    request = Request(instruments=tuple(map(str, instruments)), **options)
    split = method.split(record_tape(rate, [mix]), request)
    assert all(part.tape.frames == len(mix) for part in split.parts)
    return np.stack([part.tape.read(0, len(mix)) for part in split.parts]), split


def heard(midi):
    """By track: each note's pitch, start and end."""
    file, tracks = mido.MidiFile(file=io.BytesIO(midi)), {}
    for track in file.tracks:
        ticks = np.cumsum([message.time for message in track])
        timed = list(zip(track, mido.tick2second(ticks, file.ticks_per_beat, 500000), strict=True))
        starts = [(message.note, at) for message, at in timed if message.type == "note_on"]
        ends = [at for message, at in timed if message.type == "note_off"]
        tracks[track.name] = [(*start, end) for start, end in zip(starts, ends, strict=True)]
    return tracks


def write_notes(folder, names, timbre):
    folder.mkdir()
    for name, pitch in names.items():
        soundfile.write(folder / f"{name}.wav", note(pitch, timbre), RATE)
    return folder


def altered(folder, **changes):
    with np.load(SAVED) as saved:
        np.savez(folder / "altered.npz", **dict(saved) | changes)
    return folder / "altered.npz"


@given(st.integers(0, 2**32 - 1), st.integers(8000, 192000), st.integers(1, 9000))
def test_the_transform_reconstructs(seed, rate, frames):
    sound = np.random.default_rng(seed).normal(0.3, 1, (frames, 2)).astype(np.float32)
    transform, tape = Transform(rate), Tape(rate)
    spectra = transform.analyse(record_tape(rate, [sound]), -1, frames // transform.hop_frames + 3)
    transform.add_to(tape, -1, spectra, frames)
    assert db(tape.read(0, frames) - sound, sound) < -100


def test_the_library_gives_named_sources_that_sum_to_one_channel_and_their_notes():
    images = duet()[..., 0]
    mix = images.sum(axis=0)
    result = rtsep.separate(mix, RATE, "bayes", instruments=DUET)
    assert tuple(source.name for source in result.sources) == DUET
    parts = [source.audio for source in result.sources]
    assert min(map(sdr, images, parts)) > 15
    assert db(sum(parts) + result.residual - mix, mix) < -100
    for name, pitches in zip(DUET, (LOW, HIGH), strict=True):
        played = [(p, i * NOTE_SECONDS, (i + 1) * NOTE_SECONDS) for i, p in enumerate(pitches)]
        np.testing.assert_allclose(heard(result.midi)[name], played, atol=0.08)


@pytest.mark.parametrize("variant", VARIANTS["bayes"])
def test_finds_each_instruments_delay_between_spaced_microphones(variant):
    images = duet(delays=(5, -3))
    parts, split = separate(images.sum(axis=0), variant=variant)
    assert min(map(sdr, images, parts)) > 15
    assert [part.delay_seconds * RATE for part in split.parts] == pytest.approx([5, -3], abs=0.5)


def test_two_players_of_one_instrument_are_numbered_and_told_apart_by_place():
    images = np.stack([place(melody(LOW, HOLLOW), -0.6), place(melody(HIGH, HOLLOW), 0.6)])
    parts, split = separate(images.sum(axis=0), instruments=("clarinet", "clarinet"))
    assert [part.name for part in split.parts] == ["clarinet-1", "clarinet-2"]
    assert max(min(map(sdr, images, order)) for order in (parts, parts[::-1])) > 15


@pytest.mark.parametrize("rate", [8000, 192000])
def test_keeps_the_whole_band_at_any_rate(rate):
    images = duet(rate, pans=(-0.3, 0.4))[:, :rate]
    top = place(0.002 * np.sin(2 * np.pi * 0.48 * np.arange(rate)), 0)
    mix = images.sum(axis=0) + top
    parts, _ = separate(mix, rate)
    assert min(map(sdr, images, parts)) > 15
    assert db(parts.sum(axis=0) - mix, mix) < -80
    kept, given = (amplitude(sound, 0.48 * rate, rate) for sound in (parts.sum(axis=0), top))
    assert kept == pytest.approx(given, rel=0.01)


@pytest.mark.parametrize("gains", [(30, 0), (1e-6, -1e-6)])
def test_a_silent_or_inverted_channel_and_any_level_are_no_obstacle(gains):
    images = duet()[:, :RATE] * np.float32(gains)
    assert min(map(sdr, images, separate(images.sum(axis=0))[0])) > 15


@pytest.mark.parametrize(("frames", "level"), [(0, 1), (1, 1), (300, 1), (9000, 0), (9000, 1e-40)])
def test_next_to_nothing_is_no_error(frames, level):
    mix = np.full((frames, 2), level, np.float32) * np.float32([1, 0.5])
    parts, split = separate(mix)
    np.testing.assert_allclose(parts.sum(axis=0), mix, atol=1e-4)
    assert set(heard(split.files["notes.mid"])) == set(DUET)


def test_says_which_instrument_was_not_heard():
    _, split = separate(place(melody((36, 38), BRIGHT), 0), instruments=("cello", "flute"))
    assert split.notes == ["No notes of flute were heard."]


def test_passages_join_without_cutting_notes(monkeypatch):
    monkeypatch.setattr(passages, "_PASSAGE_SECONDS", 0.8)
    images = duet()
    parts, split = separate(images.sum(axis=0))
    assert min(map(sdr, images, parts)) > 15
    assert db(parts.sum(axis=0) - images.sum(axis=0), images) < -80
    assert tuple(pitch for pitch, *_ in heard(split.files["notes.mid"])["violin"]) == HIGH


def test_an_instrument_cannot_take_the_residuals_name(tmp_path):
    model = altered(tmp_path).rename(tmp_path / "residual.npz")
    _, split = separate(np.zeros((1, 2), np.float32), instruments=[model])
    assert split.parts[0].name == "residual-1"


def test_the_picture_has_each_instruments_notes_in_its_colour():
    axes = Figure().add_subplot()
    separate(duet().sum(axis=0))[1].draw(axes, ["#ff0000", "#0000ff"])
    for lines, pitches, red in zip(axes.collections, (LOW, HIGH), (1, 0), strict=True):
        assert {line[0, 1] for line in lines.get_segments()} == set(pitches)
        assert lines.get_color()[0, 0] == red


def test_progress_rises_to_one_and_can_cancel():
    mix, shares = duet().sum(axis=0)[:RATE], []
    separate(mix, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        separate(mix, progress=lambda share: 1 / (share < 0.3))


def test_memory_does_not_grow_with_length(monkeypatch):
    for name, value in {"_PASSAGE_SECONDS": 2.2, "_CONTEXT_SECONDS": 0.2, "_EXCERPTS": 1}.items():
        monkeypatch.setattr(passages, name, value)
    mix, peaks = duet(8000).sum(axis=0), []
    separate(mix[:4000], 8000)
    for repeats in (2, 6):
        recording = record_tape(8000, [mix] * repeats)
        tracemalloc.start()
        method.split(recording, Request(instruments=DUET))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.15 * peaks[0]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"instruments": ["kazoo"]}, "kazoo.*bassoon, cello, clarinet"),
        ({"instruments": []}, "who plays.*bassoon, cello, clarinet"),
        ({"instruments": ["absent.npz"]}, "no instrument model at absent.npz"),
        ({"instruments": ["oboe"] * 9}, "limit is 8"),
        ({"instruments": DUET, "sources": 3}, "2 and not 3"),
        ({"instruments": DUET, "variant": "hmm"}, "segmental, factorial"),
        ({"instruments": DUET, "latency": "live"}, "cannot stream"),
    ],
)
def test_a_wrong_request_gets_one_line(options, said):
    with pytest.raises(RtsepError, match=said) as caught:
        rtsep.separate(np.zeros(100, np.float32), RATE, "bayes", **options)
    assert "\n" not in str(caught.value)


def test_nine_instruments_ship_and_each_can_be_used():
    assert len(instrument_names()) == 9
    mix = duet().sum(axis=0)[:2000]
    for names in (instrument_names()[:8], ["Violin", "French Horn"]):
        assert db(separate(mix, instruments=names)[0].sum(axis=0) - mix, mix) < -80


def test_learnt_instruments_separate_by_name(rtsep_command, tmp_path):
    write_notes(tmp_path / "hollow", {"57": 57, "reed_D#4": 63, "unnamed": 69}, HOLLOW)
    write_notes(tmp_path / "bright", {"take 66": 66, "C4": 72}, BRIGHT)
    status, out, _ = rtsep_command("learn", "reed", "hollow", "--json")
    assert (status, json.loads(out)["pitches"]) == (0, [57, 63, 69])
    status, _, err = rtsep_command("learn", "bow", "bright")
    assert status == 0
    assert "named as pitch 60 but sounds as 72" in err
    images = duet()
    soundfile.write("duet.wav", images.sum(axis=0), RATE)
    flags = "--method", "bayes", "--instruments", "reed,bow"
    assert rtsep_command("separate", "duet.wav", "-o", "out", *flags)[0] == 0
    parts = [soundfile.read(f"out/duet/{name}.wav")[0] for name in ("reed", "bow")]
    assert min(map(sdr, images, parts)) > 15
    assert (
        tuple(pitch for pitch, *_ in heard(Path("out/duet/notes.mid").read_bytes())["bow"]) == HIGH
    )


def test_learn_names_each_useless_file_and_goes_on(rtsep_command, tmp_path):
    folder = write_notes(tmp_path / "notes", {"60": 60}, HOLLOW)
    hiss = np.random.default_rng(0).uniform(-0.1, 0.1, RATE)
    for name, sound in {"hiss": hiss, "silence": 0 * hiss, "blip": hiss[:1]}.items():
        soundfile.write(folder / f"{name}.wav", sound, RATE)
    (folder / "text.wav").write_text("no sound")
    status, out, err = rtsep_command("learn", "reed", folder, "-o", "reed.npz", "--json")
    assert (status, len(json.loads(out)["skipped"]), len(err.splitlines())) == (1, 4, 4)
    assert read_instrument(tmp_path / "reed.npz").pitches.tolist() == [60]
    (folder / "60.wav").unlink()
    assert rtsep_command("learn", "reed", folder)[0] == 1
    assert "reed" not in instrument_names()


def test_learn_overwrites_only_when_asked_and_only_in_its_folder(rtsep_command, tmp_path):
    folder, model = write_notes(tmp_path / "notes", {"60": 60}, HOLLOW), tmp_path / "reed.npz"
    model.write_text("mine")
    assert "--force" in rtsep_command("learn", "reed", folder, "-o", model)[2]
    assert model.read_text() == "mine"
    assert rtsep_command("learn", "reed", folder, "-o", model, "--force")[0] == 0
    assert read_instrument(model).voices == 1
    assert "cannot name an instrument" in rtsep_command("learn", "../reed", folder)[2]


def test_a_faint_sound_an_octave_below_does_not_overrule_a_name(rtsep_command, tmp_path):
    (tmp_path / "notes").mkdir()
    soundfile.write("notes/77.wav", note(77, BRIGHT) + note(65, (0.3, 0, 0.3, 0, 0.2)), RATE)
    assert json.loads(rtsep_command("learn", "reed", "notes", "--json")[1])["pitches"] == [77]


@pytest.mark.parametrize(
    ("stem", "pitch"),
    [("60", 60), ("viola_As3_15", 58), ("Bb2", 46), ("midi072", 72), ("60-64", None), ("a", None)],
)
def test_a_name_may_give_the_pitch(stem, pitch):
    assert pitch_in_name(stem) == pitch


def test_a_model_of_version_1_opens_whole():
    model = read_instrument(SAVED)
    assert (model.name, model.pitches.tolist(), model.voices) == ("instrument-1", [57, 63, 69], 1)
    assert (model.partials_db.shape, model.noise_db.shape) == ((3, PARTIALS), (3, len(NOISE_HZ)))
    shares_db = 10 * np.log10(np.square(HOLLOW) / np.square(HOLLOW).sum())
    np.testing.assert_allclose(model.partials_db[:, :16], [shares_db[:16]] * 3, atol=1)
    assert max(model.partials_db[:, len(HOLLOW) :].max(), model.noise_db.max()) < -50
    images = duet()[:, :RATE]
    parts, _ = separate(images.sum(axis=0), instruments=(SAVED, "violin"))
    assert min(map(sdr, images, parts)) > 15


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"version": 2}, "newer rtsep"),
        ({"kind": "stems"}, "instrument model"),
        ({"notes": 4}, "pitches must be"),
        ({"voices": 99}, "voices must be"),
        ({"pitches": np.float32([57, 63, 500])}, "rising whole numbers"),
        ({"pitches": np.float32([57, -63, 69])}, "rising whole numbers"),
        ({"pitches": np.float32([57, 63.5, 69])}, "rising whole numbers"),
        ({"partials_db": np.zeros((3, 5), np.float32)}, "partials_db must be"),
        ({"noise_db": np.full((3, len(NOISE_HZ)), np.nan, np.float32)}, "noise_db holds"),
        ({"noise_db": np.full((3, len(NOISE_HZ)), 900, np.float32)}, "levels must lie"),
        ({"pitches": np.array([57, 63, None])}, "damaged"),
    ],
)
def test_a_strangers_model_is_checked_before_use(tmp_path, changes, said):
    with pytest.raises(RtsepError, match=said):
        separate(duet()[0], instruments=[altered(tmp_path, **changes)])


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_a_damaged_model_is_refused_in_one_line_or_unchanged(tmp_path_factory, seed, cut):
    rng, whole = np.random.default_rng(seed), np.fromfile(SAVED, np.uint8)
    path, sound = tmp_path_factory.mktemp("damaged") / "model.npz", read_instrument(SAVED)
    for place_of_damage in rng.integers(len(whole), size=6):
        damaged = whole[:place_of_damage] if cut else whole.copy()
        damaged[place_of_damage : place_of_damage + 2] = rng.integers(256)
        damaged.tofile(path)
        try:
            model = read_instrument(path)
        except RtsepError as error:
            said = str(error)
        else:
            np.testing.assert_equal(vars(model), vars(sound) | {"name": "model"})
            continue
        assert str(path) in said
        assert "\n" not in said


@pytest.mark.parametrize(
    ("pitches", "partials_db", "noise_db"),
    [((21, 22, 23), 10, -150), ((106, 107, 108), 10, -150), ((21, 60, 108), -150, 10)],
)
def test_the_strangest_valid_model_still_sums_to_the_input(
    tmp_path, pitches, partials_db, noise_db
):
    model = altered(
        tmp_path,
        voices=4,
        pitches=np.float32(pitches),
        partials_db=np.full((3, PARTIALS), partials_db, np.float32),
        noise_db=np.full((3, len(NOISE_HZ)), noise_db, np.float32),
    )
    mix = duet(8000, pans=(-0.5, 0.5)).sum(axis=0)[:2000]
    parts, _ = separate(mix, 8000, instruments=(model, "violin"))
    assert db(parts.sum(axis=0) - mix, mix) < -80
