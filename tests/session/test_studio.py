"""Studio quality as it is heard, with a model that is as slow as each test makes it.

The model's parts are the mix at four gains. So with only the vocals muted, studio sound is the song
at 0.6, which `stems` never gives.
"""

import os

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.methods.whole.large.model import Download
from rtsep.methods.whole.large.scheduler import SCHEDULER
from rtsep.session.studio_plans import ConsentError
from tests.listening import RATE, about, hears, levels, listen, notes, until
from tests.signals import db, trio
from tests.slow_model import SlowModel

STUDIO = 0.6, 0.6, 0.6


@pytest.fixture
def long_song(tmp_path):
    soundfile.write(tmp_path / "long.wav", trio(90, RATE).sum(axis=0), RATE, "FLOAT")
    return tmp_path / "long.wav"


def sing(start, path, **options):
    session = start("stems", karaoke=True, **options)
    session.studio = True
    session.open(path, play=True)
    return session


def is_ready(session, first, last):
    progress = session.studio_progress
    return progress and any(start <= first and last <= stop for start, stop in progress.ready)


def plays_stems(session, folder):
    until(lambda: session.studio_progress and not session.provisional)
    until(lambda: not session.studio_progress.heard)
    heard = levels(listen(session, folder)[0])
    assert heard != about(*STUDIO)
    assert session.playing


def test_a_song_plays_at_once_and_studio_sound_follows_seeks_loops_and_keys(
    slow_model, start, long_song, tmp_path
):
    session = sing(start, long_song)
    plays_stems(session, tmp_path)
    session.loop = 61, 64
    until(lambda: SCHEDULER.child and session.seconds > 61.2)
    slow_model.allow(4)  # The one in hand, and the loop's.
    until(lambda: is_ready(session, 61, 64.1))
    hears(session, tmp_path, *STUDIO)
    until(lambda: session.studio_progress.heard)
    session.semitones = 2
    hears(session, tmp_path, *STUDIO, semitones=2)
    session.semitones, session.loop = 0, (31, 34)  # A gap.
    plays_stems(session, tmp_path)
    assert session.studio_progress.share < 0.2
    slow_model.allow()
    hears(session, tmp_path, *STUDIO)
    until(lambda: session.studio_progress.ready == ((0, 90),) and not SCHEDULER.child)


def test_what_is_heard_is_the_export(slow_model, start, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, (6 * RATE, 2))
    soundfile.write(tmp_path / "noise.wav", noise, RATE, "FLOAT")
    session = start()
    session.open(tmp_path / "noise.wav")
    session.studio, session["drums"].mute, session["bass"].gain_db = True, True, -6
    session["vocals"].effects = [rtsep.Effect("eq", {"low_db": -6})]
    slow_model.allow()
    session.export(tmp_path / "export.wav")
    session.settle()
    session.record(tmp_path / "heard.wav")
    session.play()
    until(lambda: session.seconds > 3.5 or not session.playing)
    session.stop()
    exported, (heard, rate) = (
        soundfile.read(tmp_path / "export.wav")[0],
        soundfile.read(tmp_path / "heard.wav"),
    )
    assert rate == RATE

    def error_db(piece):  # Each is found by itself, as a busy machine leaves gaps.
        at = np.correlate(exported[:, 0], piece[:, 0]).argmax()
        return db(piece - exported[at : at + len(piece)], piece + 1e-9)

    errors = [error_db(heard[at : at + 600]) for at in range(RATE // 2, 3 * RATE, RATE // 10)]
    assert np.median(errors) < -70


def test_the_song_outlives_a_child_that_keeps_dying(slow_model, start, long_song, tmp_path):
    session = sing(start, long_song)
    session.loop, last = (1, 4), None
    for _ in range(2):
        until(lambda: SCHEDULER.child not in (None, last))
        os.kill((last := SCHEDULER.child).pid, 9)
    until(lambda: session.notices)
    assert [notice.topic for notice in session.notices] == [rtsep.Topic.STUDIO]
    plays_stems(session, tmp_path)
    slow_model.allow()
    session.studio = False
    until(lambda: not session.notices)
    session.studio = True
    hears(session, tmp_path, *STUDIO)


def test_the_queue_is_separated_and_the_switch_stays_from_song_to_song(
    slow_model, start, song, stems, tmp_path
):
    soundfile.write(second := tmp_path / "second.wav", notes().sum(axis=0)[::-1], RATE)
    session = sing(start, song, interactive=True)
    session.pause()
    session.queue = [stems, tmp_path / "absent.wav", second]
    slow_model.allow()
    until(lambda: len(slow_model.runs()) == 4 and not SCHEDULER.child)
    session.open(stems)
    assert not session.studio
    session.open(second)
    session.settle()
    assert (session.method, session.studio_progress.share) == ("demucs", 1)
    session.studio = False
    assert (session.method, session.strength) == ("stems", 0.75)
    session.open(song)
    assert not session.studio


def test_a_person_is_asked_before_a_download_and_the_song_plays_on(
    slow_model, start, song, monkeypatch
):
    asked = []
    monkeypatch.setattr(SlowModel, "check", lambda _: Download("a model", 84, "a hub", "Terms."))
    monkeypatch.setattr(SlowModel, "fetch", os.getpid, raising=False)
    session = sing(start, song, interactive=True)
    session.loop = 0, 5
    until(lambda: asked.extend(session.notices) or asked)
    assert isinstance(asked[0].error, ConsentError)
    assert asked[0].text == "Studio quality needs a model, about 84 MB, from a hub. Terms."
    until(lambda: session.strength == 0.75)
    assert (session.studio, session.playing) == (False, True)
    session.allow_download()
    until(lambda: session.studio_progress and not session.notices)


@pytest.mark.parametrize("command", ["karaoke", "remix --mute vocals"])
def test_the_commands_export_in_studio_quality_throughout(rtsep_command, slow_model, song, command):
    slow_model.allow()
    assert rtsep_command(*command.split(), song, "--studio", "-o", "out.wav")[0] == 0
    expected = 0.6 * notes().sum(axis=0)
    assert db(soundfile.read("out.wav")[0] - expected, expected) < -60
    assert rtsep_command("separate", song, "--studio", "-o", "parts")[0] == 0
    assert len(slow_model.runs()) == 2
    status, _, error = rtsep_command("separate", song, "--studio", "--method", "pan", "-o", "x")
    assert (status, "Drop one" in error) == (1, True)
