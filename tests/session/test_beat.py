import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.engine.settings import Settings
from rtsep.files import beat_cache
from rtsep.files.exporting import Export, Output, save_mix
from rtsep.files.reading import AudioFile
from rtsep.files.remixes import read_remix
from tests.music.songs import RATE, band, even_beats

BEATS = even_beats(100, 22)
ECHO = rtsep.Effect("delay", {"note": "1/8", "mix": 1, "feedback": 0})


@pytest.fixture(scope="module")
def tune(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beat")
    soundfile.write(folder / "tune.wav", band(BEATS), RATE, "FLOAT")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(beat_cache, "cache_folder", lambda: folder)
        yield folder / "tune.wav"


@pytest.fixture
def session(start, tune):
    session = start("centre")
    session.open(tune)
    return session


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def lag_seconds(late, early):
    spectrum = np.fft.rfft(late, 2**20) * np.fft.rfft(early, 2**20).conj()
    return np.fft.irfft(spectrum).argmax() / RATE


def test_the_grid_is_found_in_the_background_and_is_no_edit(session, song):
    assert session.finding_beats
    until(lambda: session.grid)
    assert (session.bpm, session.key_name, session.unsaved) == (100, "A minor", False)
    session.open(song)
    assert session.grid is None
    assert session.find_beats().bpm != 100


def test_tempo_and_key_are_set_by_their_musical_names(session):
    session.bpm, session.key_name = 80, "f#m"
    assert (session.tempo, session.semitones) == (0.8, -3)
    assert (session.bpm, session.key_name) == (80, "F# minor")
    with pytest.raises(rtsep.RtsepError, match="from 50 to 150"):
        session.bpm = 160


def test_a_correction_is_undone_saved_and_reset(session, start, tmp_path):
    found = session.find_beats()
    session.grid = corrected = found.halved().with_first_beat(1.5).with_key("C major")
    session.undo()
    assert session.grid == found
    session.redo()
    session.karaoke = True
    session.save(tmp_path / "a.rtsep")
    later = start()
    later.open(tmp_path / "a.rtsep")
    assert (later.bpm, later.key_name) == (50, "C major")
    assert later.grid.downbeats == pytest.approx(corrected.downbeats, abs=1e-5)
    later.grid = None
    assert later.find_beats() == found


def test_a_saved_grid_of_version_3_opens_whole():
    grid = read_remix(Path(__file__).parents[1] / "saved/remix-3-grid.rtsep", Path("a.wav")).grid
    assert (grid.bpm, grid.key, len(grid.beats)) == (97.5, "F# minor", 300)
    assert (grid.beats[0], grid.bar_starts[:2]) == (0.25, (1, 4))


def test_taps_on_every_other_beat_halve_the_grid_in_one_step(session, monkeypatch):
    with pytest.raises(rtsep.RtsepError, match="Play the song"):
        session.tap()
    session.play()
    for seconds in BEATS[4:12:2] + np.array([0.02, -0.01, 0.03, 0]):
        monkeypatch.setattr("rtsep.device.stream.Stream.seconds", seconds)
        session.tap()
    assert session.find_beats().beats == pytest.approx(BEATS[::2], abs=0.004)
    session.undo()
    assert (session.bpm, session.unsaved) == (100, False)


def test_live_input_has_a_tempo_that_is_typed_or_tapped(start, monkeypatch):
    session = start("centre")
    assert (session.bpm, session.grid) == (None, None)
    session.bpm = 93
    assert (session.bpm, session.unsaved) == (93, False)
    session.monitor()
    for seconds in (3, 3.41, 3.79, 4.2):
        monkeypatch.setattr("rtsep.device.stream.Stream.live_seconds", seconds)
        session.tap()
    assert session.bpm == pytest.approx(150, abs=1)
    with pytest.raises(rtsep.RtsepError, match="from 20 to 480"):
        session.bpm = 0


def test_a_count_in_holds_the_song_back_and_no_recording_has_the_click(session, tmp_path):
    session.grid = session.find_beats().doubled()
    session.click, session.count_in, session["master"].mute = True, 1, True
    session.record(tmp_path / "take.wav")
    session.play()
    until(lambda: session.seconds > 0.5)
    played, sounded = session.seconds, session.status.frames / RATE
    session.stop()
    assert sounded - played > 1.1
    assert not soundfile.read(tmp_path / "take.wav")[0].any()


def test_a_synced_delay_follows_the_song_in_every_kind_of_export(session, tune, rtsep_command):
    dry = soundfile.read(tune)[0]
    assert (
        lag_seconds(rtsep.remix(dry, RATE, effects={"master": [ECHO]}, method="centre"), dry) == 0.3
    )
    session["master"].effects = [ECHO]
    session.export("found.wav")
    session.grid = session.find_beats().halved()
    session.export("halved.wav")
    session.save("halved.rtsep")
    rtsep_command("remix", "halved.rtsep", "-o", "saved.wav")
    names = "found", "halved", "saved"
    assert [lag_seconds(soundfile.read(f"{n}.wav")[0], dry) for n in names] == [0.3, 0.6, 0.6]


def test_an_exported_loop_of_eight_bars_is_that_long(session, tmp_path):
    grid = session.find_beats()
    session.loop = grid.bar_to_seconds(1), grid.bar_to_seconds(9)
    for bpm in (100, 80):
        session.bpm = bpm
        session.export(tmp_path / "loop.wav", loop=True, force=True)
        assert soundfile.info(tmp_path / "loop.wav").duration == pytest.approx(
            32 * 60 / bpm, abs=1e-3
        )


def test_an_export_has_a_click_only_when_asked(tune, tmp_path):
    mixes = []
    for click_db in (None, -12):
        with AudioFile(tune) as file:
            job = Export(file, Settings("centre"), lambda *_: None)
            save_mix(job, Output(True, tempo=0.8, click_db=click_db), tmp_path / "mix.wav")
        mixes.append(soundfile.read(tmp_path / "mix.wav")[0])
    loud = np.flatnonzero(np.abs(mixes[1] - mixes[0]) > 0.02)
    clicks = loud[np.diff(loud, prepend=-RATE) > RATE // 10] / RATE
    assert clicks == pytest.approx(BEATS / 0.8, abs=0.004)


def test_the_sources_get_the_click_as_a_file_of_its_own(session, tmp_path):
    session.grid, session.loop = rtsep.Grid.steady(120, 22), (2, 4)
    session.export(tmp_path / "stems", sources=True, loop=True, click=True)
    click = soundfile.read(tmp_path / "stems/click.wav")[0]
    loud = np.flatnonzero(np.abs(click) > 0.02)
    clicks = loud[np.diff(loud, prepend=-RATE) > RATE // 10] / RATE
    assert (len(click), clicks) == (2 * RATE, pytest.approx([0, 0.5, 1, 1.5], abs=0.001))
