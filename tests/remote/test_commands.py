"""The commands as a rack or a party runs them: no terminal, and a real JACK server."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from pythonosc.udp_client import SimpleUDPClient

from rtsep.cli.servers import code_of
from tests.conftest import need
from tests.listening import RATE, notes, until
from tests.remote.conftest import Phone, scanned


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    def says(self, pattern):
        """Wait for these words, and return their match."""
        until(lambda: re.search(pattern, self._log.read_text()) or self.process.poll() is not None)
        match = re.search(pattern, self._log.read_text())
        assert match, self._log.read_text()
        return match

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0
        assert "Traceback" not in self._log.read_text()


@pytest.fixture
def running(jack, tmp_path):
    @contextmanager
    def running(*arguments):
        line = [sys.executable, "-m", "rtsep", *arguments, "--output", "system jack"]
        with (
            (log := tmp_path / "log").open("w") as file,
            subprocess.Popen(
                line, cwd=tmp_path, env=jack.environment, stdin=subprocess.DEVNULL, stderr=file
            ) as process,
        ):
            try:
                yield Running(process, log)
            finally:
                process.kill()

    return running


def test_a_rack_waits_for_its_server_obeys_osc_and_saves_what_a_kill_left(running, jack, tmp_path):
    rack = "live", "--method=centre", "--wait", "--osc=0", "--record=show {time}.wav"
    jack.terminate()
    with running(*rack) as command:
        command.says("Waiting for the sound devices")
        jack.start()
        until(lambda: [f for f in tmp_path.glob("*(unfinished).wav") if f.stat().st_size > 10**5])
    with running(*rack) as command:
        rescued = tmp_path / command.says(r"is now saved as (.*)\.\n")[1]
        assert soundfile.info(rescued).frames > 10**4
        port = int(command.says(r"OSC on 127\.0\.0\.1:(\d+)")[1])
        command.says("Sources")
        desk = SimpleUDPClient("127.0.0.1", port)
        desk.send_message("/rtsep/stop", 1)
        command.says("Stopped")
        desk.send_message("/rtsep/play", 1)
        command.says(r"(?s)Stopped.*Sources")
        desk.send_message("/rtsep/record", 1)
        until(lambda: [f for f in tmp_path.glob("*(unfinished).wav") if f.stat().st_size > 10**4])
        command.stop()
    assert not list(tmp_path.glob("*unfinished*"))
    assert len(list(tmp_path.glob("show 2*.wav"))) >= 2


def test_a_party_plays_what_a_guest_queues_and_then_waits_for_more(running, tmp_path):
    (tmp_path / "songs").mkdir()
    soundfile.write(tmp_path / "songs/The Lamps - Blue Hour.wav", notes().sum(axis=0)[:RATE], RATE)
    with running("karaoke", "--method=centre", "--remote=127.0.0.1:0", "--songs=songs") as command:
        ana = Phone(command.says("For guests: (.*)\n")[1], "ana", tmp_path.name)
        command.says("Waiting for a guest")
        until(lambda: ana.poll("api/songs")["count"])
        for singer in ("Ana", "Ben"):
            assert ana.enqueue("blue", singer, key=-2)[0] == 200
            command.says(f"Key: -2.*Singer: {singer}")
            until(lambda: not ana.poll("api/night")["playing"])
        command.stop()


SLOW_SAVING = """
import sys, time
from rtsep.cli.main import main
from rtsep.files import takes
takes._finish = lambda *_, **__: print("saving", flush=True) or time.sleep(600)
sys.exit(main())
"""


def test_a_second_ctrl_c_names_the_take_and_the_next_start_never_replaces_it(
    running, jack, tmp_path
):
    flags = "live", "--method=centre", "--record=t.flac", "--force"
    line = [sys.executable, "-c", SLOW_SAVING, *flags, "--output=system jack"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(line, cwd=tmp_path, env=jack.environment, text=True, **pipes) as first:
        try:
            until(lambda: [f for f in tmp_path.glob("t (unf*") if f.stat().st_size > 2 * 10**5])
            first.send_signal(signal.SIGINT)
            assert first.stdout.readline() == "saving\n"
            first.send_signal(signal.SIGINT)
            said = first.communicate(timeout=60)[1]
        finally:
            first.kill()
    assert (first.returncode, "t (unfinished).wav" in said, "Traceback" in said) == (
        130,
        True,
        False,
    )
    with running(*flags, "--seconds=0.1") as command:
        assert command.process.wait() == 0
    assert soundfile.info(tmp_path / "t.flac").duration > 0.5
    assert (tmp_path / "t (2).flac").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["live", "--new-codes"], "Add --remote"),
        (["live", "--osc", "127.0.0.1:70000"], "is not a port"),
        (["karaoke", "--remote", "song.mp3"], "is not a port"),
        (["karaoke", "--songs", "."], "Add --remote"),
        (["karaoke", "--remote=127.0.0.1:0", "--songs", "absent"], "is not a folder"),
        (["karaoke", "a.wav", "-o", "b.wav", "--osc", "0"], "is for playing"),
    ],
)
def test_a_mistaken_flag_gets_one_line(rtsep_command, arguments, words):
    status, _, error = rtsep_command(*arguments)
    assert (status, words in error, error.count("\n")) == (1, True, 1)


def test_the_terminal_s_code_can_be_scanned(tmp_path):
    need(shutil.which("zbarimg"), "zbar-tools is not installed")
    link = "http://127.0.0.1:8470/#" + "k" * 22
    lines = code_of(link).plain.splitlines()
    light = [[c not in half + "█" for c in line] for line in lines for half in "▀▄"]
    pixels = np.kron(np.uint8(light) * 255, np.ones((4, 4), np.uint8))
    (tmp_path / "code.pgm").write_bytes(b"P5 %d %d 255\n" % pixels.shape[::-1] + pixels.tobytes())
    assert scanned(tmp_path / "code.pgm") == [link]
