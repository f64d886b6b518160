"""No take is lost: not to its own name, a crash, or a full disk."""

import signal
import subprocess
import sys

import pytest
import soundfile

from rtsep import Saved, Topic
from tests.files.test_takes import room_for
from tests.listening import RATE, about, levels, until


@pytest.fixture
def looping(session):
    session.loop = 0, 5
    session.play()
    return session


def record_for(session, seconds):
    until(lambda: (session.status.recorded_seconds or 0) > seconds)


def test_a_second_take_of_the_same_name_leaves_the_first(looping, tmp_path):
    looping.record(tmp_path / "t.wav")
    record_for(looping, 0.6)
    looping.record(tmp_path / "t.wav")
    record_for(looping, 0.05)
    assert looping.stop_recording() == [tmp_path / "t (2).wav"]
    assert soundfile.info(tmp_path / "t.wav").duration > 0.6


def test_a_folder_with_the_time_in_its_name_gets_the_sources(looping, tmp_path):
    for name in ("Take 2026-01-02 19.30.05", "Take {time}"):
        looping.record(tmp_path / name)
        record_for(looping, 0.05)
        assert {"bass.wav", "vocals.wav"} < {path.name for path in looping.stop_recording()}
    assert len(list(tmp_path.glob("Take 2???-??-?? ??.??.??/bass.wav"))) == 2


def test_the_music_goes_on_when_the_disk_fills_and_the_message_is_true(looping, tmp_path):
    with room_for(8 * RATE + 44):
        looping.record(tmp_path / "t.wav")
        until(lambda: looping.notices)
    (notice,) = looping.notices
    assert notice.topic is Topic.SAVING
    assert notice.text.endswith(f"stopped at 0:01. That much is kept in: {tmp_path / 't.wav'}")
    assert soundfile.info(tmp_path / "t.wav").frames == RATE
    frames = looping.status.frames
    until(lambda: looping.status.frames > frames)
    assert (looping.playing, looping.takes.recording) == (True, False)


RECORDING = """
import sys, time, rtsep
session = rtsep.Session(devices=rtsep.DeviceSetup(silent=True))
session.open(sys.argv[1])
session.loop = 0, 5
session.record(sys.argv[2])
session.play()
while session.status.recorded_seconds < 1.5:
    time.sleep(0.05)
print(flush=True)
time.sleep(600)
"""


def test_a_killed_take_is_offered_back_at_the_next_start(start, stems, tmp_path):
    command = [sys.executable, "-c", RECORDING, stems, tmp_path / "t.flac"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        session = start()
        session.takes.look()
        assert not session.takes.unfinished, "it is still being recorded"
        child.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    assert (tmp_path / "t (unfinished).wav").exists()
    session.remember_in(tmp_path / "app")
    (notice,) = session.notices
    assert (notice.topic, str(tmp_path / "t.flac") in notice.text) == (Topic.TAKES, True)
    assert session.takes.recover() == [tmp_path / "t.flac"]
    assert Saved((tmp_path / "t.flac",), recording=True) in session.events()
    sound = soundfile.read(tmp_path / "t.flac")[0]
    assert len(sound) > RATE
    assert any(levels(sound[at : at + RATE // 5]) == about(1, 1, 1) for at in range(0, RATE, 600))
    assert not session.notices
    assert not list(tmp_path.glob("*unfinished*"))
