"""A random evening, with files taken away and the program killed. Nothing that was kept is lost.

Each sitting is a child process that ends with SIGKILL. It writes down what it was promised.
"""

import json
import os
import random
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
import soundfile

import rtsep
from rtsep.files.remixes import read_remix
from rtsep.karaoke.night import read_night
from tests.listening import RATE, notes, until
from tests.session.test_editing import _random_step


def _away(song):
    return song.parent.with_name("away") / song.name


def _kept(remix):
    return repr((remix.settings, remix.semitones, remix.tempo, remix.loop))


def _step(session, rng, folder, songs, promised):
    song, name = rng.choice(songs), f"{rng.getrandbits(40):x}"

    def visit_karaoke():
        with session._workers.lock:  # So that no analysis ends between the two readings.
            if not session.karaoke:
                before, session.karaoke = (session.state, session.unsaved), True
                session.semitones = rng.randint(-3, 3)
                if vocals := session.get("vocals"):
                    vocals.gain = rng.random()
                session.karaoke = False
                assert (session.state, session.unsaved) == before

    def save():
        with session._workers.lock:
            session.save(path := folder / f"{name}.rtsep")
            promised["remixes"][str(path)] = _kept(read_remix(path, song))
            assert session.karaoke or read_remix(path, song).settings == session.settings

    def record():
        session.play()
        session.record(folder / f"{name}.wav")
        until(lambda: not session.playing or session.status.recorded_seconds > 0.05)
        promised["takes"] += map(str, session.stop_recording())

    def queue():
        session.programme.add([song], "Åsa")
        promised["queue"].append(str(song))

    def play_next():
        session.play_next()
        until(lambda: not any(task.title.startswith("Opening") for task in session.tasks))

    def switch_studio():  # With no model to be had, so it is taken back or never starts.
        session.studio_model, session.studio = folder / "absent.onnx", not session.studio

    actions = [
        *[lambda: _random_step(session, rng)] * 5,
        *(visit_karaoke, save, record, queue, queue, play_next, switch_studio),
        lambda: setattr(session, "karaoke", not session.karaoke),
        lambda: session.open(song, play=rng.random() < 0.5),
        lambda: session.open(song),
        lambda: (session.open_input(), session.monitor()),
        lambda: song.rename(_away(song)) if song.exists() else _away(song).rename(song),
        session.stop,
    ]
    with suppress(rtsep.RtsepError):
        rng.choice(actions)()


def sitting(folder, seed):
    rng, promised = random.Random(seed), json.loads((folder / "promised.json").read_text())
    songs = [folder / "music" / f"{n}.wav" for n in range(3)]
    session = rtsep.Session("centre", "playback", devices=rtsep.DeviceSetup(silent=True))
    session.remember_in(folder / "own")
    assert Counter(map(str, session.queue)) == Counter(promised["queue"])
    if promised["unsaved"]:
        assert _kept(read_remix(session.recovery.offer, songs[0])) == promised["unsaved"]
        session.recovery.discard()
    for _ in range(70):
        before = Counter(session.queue)
        with session.listen() as listener:
            _step(session, rng, folder, songs, promised)
            with session._workers.lock:  # So that no song ends between the two readings.
                events, after = listener.events(), Counter(session.queue)
        opened = Counter(event.path for event in events if isinstance(event, rtsep.Opened))
        assert not before - after - opened or session.playing, "a song left the queue unplayed"
        assert rtsep.Topic.BUG not in [notice.topic for notice in session.notices]
    session.stop()
    session.karaoke = False
    until(lambda: not session.playing)
    promised["queue"] = list(map(str, session.queue))
    promised["unsaved"] = ""

    def is_on_disk():
        copies = list((folder / "own" / "recovery").glob("*.rtsep"))
        if session.song and session.unsaved:
            kept = [read_remix(copy, songs[0]) for copy in copies]
            if [(k.settings.moves, k.loop) for k in kept] != [
                (session.settings.moves, session.loop)
            ]:
                return False
            promised["unsaved"] = _kept(kept[0])
        queued = [str(turn.path) for turn in read_night(folder / "own" / "karaoke.json").queue]
        return queued == promised["queue"]

    time.sleep(2.2)  # Unsaved work is written every two seconds.
    until(is_on_disk)
    (folder / "promised.json").write_text(json.dumps(promised))
    os.kill(os.getpid(), 9)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGKILL")
@pytest.mark.parametrize("seed", range(int(os.environ.get("RTSEP_EVENINGS", 2))))
def test_whatever_was_saved_queued_or_recorded_is_still_there(tmp_path, seed):
    for name in ("music", "away"):
        (tmp_path / name).mkdir()
    for number, note in enumerate(notes()):
        soundfile.write(tmp_path / "music" / f"{number}.wav", notes().sum(axis=0) - note, RATE)
    nothing = {"remixes": {}, "takes": [], "queue": [], "unsaved": ""}
    (tmp_path / "promised.json").write_text(json.dumps(nothing))
    for number in range(3):
        command = [sys.executable, "-m", "tests.session.test_evening", tmp_path, f"{seed}{number}"]
        ended = subprocess.run(command, capture_output=True, text=True)
        assert (ended.returncode, ended.stderr) == (-9, ""), ended.stderr
    promised = json.loads((tmp_path / "promised.json").read_text())
    assert promised["remixes"]
    for path, kept in promised["remixes"].items():
        assert _kept(read_remix(Path(path))) == kept
    for path in promised["takes"]:
        assert soundfile.info(path).samplerate


if __name__ == "__main__":
    sitting(Path(sys.argv[1]), int(sys.argv[2]))
