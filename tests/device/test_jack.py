"""Real streams, through a JACK server, driven by keys as a person would."""

import json
import os
import re
import select
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

from rtsep.device.callback import compile_callback
from tests.conftest import need
from tests.rooms import talkers
from tests.signals import RATE, amplitude, place, sdr, song, tone

pty = pytest.importorskip("pty")
CARD_RATE = 48000
NOTES = {300: -0.7, 470: 0, 730: 0.6}
RTSEP = [sys.executable, "-m", "rtsep"]


@pytest.fixture(autouse=True)
def compiled(rtsep_command, trio_file):
    """So that no stream waits for the compiler while its input runs out."""
    for method in ("spatial", "stems", "pan"):
        rtsep_command("remix", trio_file, "-o", f"{method}.wav", "--method", method)
    compile_callback()


class Terminal:
    def __init__(self, process, descriptor):
        self.process, self.descriptor, self.text = process, descriptor, ""

    def read(self, seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if select.select([self.descriptor], [], [], left)[0]:
                self.text += os.read(self.descriptor, 65536).decode(errors="ignore")

    def expect(self, words):
        self.text = ""
        for _ in range(600):
            self.read(0.05)
            if words in self.text:
                return
        pytest.fail(f"{words!r} never appeared in: {self.text[-1500:]}")

    def press(self, keys):
        os.write(self.descriptor, keys.encode())

    def wait(self):
        for _ in range(600):
            self.read(0.05)
            if self.process.poll() is not None:
                return self.process.returncode
        pytest.fail(f"it did not end: {self.text[-1500:]}")


@contextmanager
def terminal(jack, *arguments):
    ours, theirs = pty.openpty()
    environment = jack.environment | {"TERM": "xterm", "COLUMNS": "100", "NO_COLOR": "1"}
    command = [*RTSEP, *map(str, arguments), "--output", "system jack"]
    with subprocess.Popen(
        command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    ) as process:
        try:
            yield Terminal(process, ours)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


@contextmanager
def line_in(jack, audio):
    """Another JACK client that plays `audio`. It is the input device named rtsep."""
    soundfile.write("line.wav", audio, CARD_RATE, "FLOAT")
    command = [*RTSEP, "play", "line.wav", "--method", "pan", "--output", "system jack"]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, env=jack.environment
    ) as player:
        try:
            while b"Sources" not in (line := player.stderr.readline()):
                assert line, "the player failed"
            yield ["--input", "rtsep"]
        finally:
            player.terminate()


def three_notes(seconds=40):
    second = sum(place(tone(hz, 1, CARD_RATE, 1, 0.1, vibrato=0), pan) for hz, pan in NOTES.items())
    return np.tile(second, (seconds, 1))


def levels(audio, notes=NOTES):
    """The median over short pieces, since the machine drops a block now and then."""
    pieces = np.array_split(audio, len(audio) // 4800)
    return [np.median([np.hypot(*amplitude(p, hz, CARD_RATE)) for p in pieces]) for hz in notes]


def test_muting_a_source_live_removes_it_and_leaves_the_others(jack):
    with (
        line_in(jack, three_notes()) as device,
        terminal(jack, "live", *device, "--record", "take.wav") as screen,
    ):
        screen.expect("source-3")
        screen.read(1.5)
        assert all(word in screen.text for word in ("latency", "load", "dropouts", "REC"))
        row = next(line for line in screen.text.splitlines()[::-1] if " R60" in line)
        screen.press(row.split("source-")[1][0] + "m")
        screen.read(1.5)
        screen.press("q")
        assert screen.wait() == 0
    take = soundfile.read("take.wav")[0]
    assert levels(take[CARD_RATE // 2 : CARD_RATE * 5 // 4]) == pytest.approx(
        [0.1, 0.1, 0.1], abs=0.002
    )
    assert levels(take[-CARD_RATE:]) == pytest.approx([0.1, 0.1, 0], abs=0.006)


def test_two_talkers_in_a_room_are_found_and_muting_one_lowers_that_voice(jack):
    voices, options = talkers(rate=CARD_RATE), ["--method", "spatial"]
    with (
        line_in(jack, np.tile(voices.sum(axis=0), (15, 1))) as device,
        terminal(jack, "live", *device, *options, "--record", "take.wav") as screen,
    ):
        screen.expect("source-2")
        screen.read(2)
        screen.press("1m")
        screen.read(3)
        screen.press("q")
        assert screen.wait() == 0
    gains = []
    for piece in np.split(soundfile.read("take.wav")[0][-5 * CARD_RATE // 2 :], 5):
        # Each finds its own place in the loop, since the machine drops a block now and then.
        looped = np.concatenate([voices, voices[:, : len(piece)]], axis=1)
        place = correlate(looped.sum(axis=0), piece, "valid").argmax()
        said = looped[:, place : place + len(piece)].reshape(2, -1)
        gains.append(np.linalg.lstsq(said.T, piece.ravel())[0])
    muted, kept = np.sort(np.median(gains, axis=0))
    assert muted < 0.35
    assert kept > 0.65


def test_a_thread_that_holds_the_gil_does_not_stop_the_sound(jack):
    code = """
import ctypes, pathlib, time
from rtsep.device.stream import Stream, DeviceSetup
from rtsep.engine.planning import Plan
from rtsep.engine.settings import Settings
setup = DeviceSetup("rtsep", "system jack", record=pathlib.Path("take.wav"))
with Stream(Plan(Settings("spatial", "live")), setup) as stream:
    time.sleep(0.3)
    before = stream.frames
    ctypes.PyDLL(None).usleep(1_500_000)  # PyDLL keeps the GIL.
    print(before, stream.frames)
"""
    with line_in(jack, three_notes()):
        before, after = map(
            int, subprocess.check_output([sys.executable, "-c", code], env=jack.environment).split()
        )
    assert after - before > CARD_RATE // 2
    assert levels(soundfile.read("take.wav")[0][before:after]) == pytest.approx(
        [0.1] * 3, abs=0.002
    )


def test_karaoke_plays_a_song_without_its_voice(jack):
    voice, backing = (x[: 3 * RATE] for x in song())
    soundfile.write("song.flac", voice + backing, RATE)
    command = [
        *RTSEP,
        "karaoke",
        "song.flac",
        "--output",
        "system jack",
        "--record",
        "take.wav",
        "--json",
    ]
    (report,) = json.loads(
        subprocess.check_output(command, stdin=subprocess.DEVNULL, env=jack.environment)
    )
    assert (report["method"], report["sample_rate"]) == ("stems", CARD_RATE)
    wanted, take = soxr.resample(backing, RATE, CARD_RATE), soundfile.read("take.wav")[0]
    late = round(report["processing_seconds"] * CARD_RATE)
    assert sdr(wanted, take[late : late + len(wanted)]) > sdr(backing, voice + backing) + 5


def test_karaoke_keys_step_the_voice_and_change_key_tempo_and_place(jack):
    soundfile.write("long.wav", three_notes(), CARD_RATE)
    with terminal(jack, "karaoke", "long.wav", "--record", "take.wav") as screen:
        steps = (
            ("", "Voice: off"),
            ("v", "Voice: full"),
            ("v", "Voice: guide"),
            ("vv", "Voice: full"),
        )
        for keys, shown in (
            *steps,
            ("KK", "Key: +2"),
            ("t", "Tempo: 95%"),
            ("\x1b[C" * 4, " 0:2"),
            (" ", "Paused"),
            (" ", "Playing"),
        ):
            screen.press(keys)
            screen.expect(shown)
        screen.read(2)
        screen.press("q")
        assert screen.wait() == 0
    end = soundfile.read("take.wav")[0][-CARD_RATE:]
    assert min(levels(end, [hz * 2 ** (2 / 12) for hz in NOTES])) > 0.06 > 0.01 > max(levels(end))


def test_the_microphone_goes_round_the_separator(jack):
    soundfile.write("silence.wav", np.zeros((CARD_RATE, 2)), CARD_RATE)
    sung = np.tile(soxr.resample(song()[0], RATE, CARD_RATE)[: CARD_RATE * 2], (20, 1))
    with (
        line_in(jack, sung) as device,
        terminal(
            jack, "karaoke", "silence.wav", "--mic", *device, "--record", "take.wav"
        ) as screen,
    ):
        assert screen.wait() == 0
    assert soundfile.read("take.wav")[0].std() == pytest.approx(sung.std(), rel=0.4)


def test_live_karaoke_changes_key(jack):
    arguments = "karaoke", "--keep", "1", "--key", "-3", "--seconds", "2", "--record", "take.wav"
    with line_in(jack, three_notes()) as device, terminal(jack, *arguments, *device) as screen:
        assert screen.wait() == 0
    assert (
        min(levels(soundfile.read("take.wav")[0][CARD_RATE:], [hz * 2**-0.25 for hz in NOTES]))
        > 0.06
    )


def test_one_source_prompts_a_switch_to_stems_and_sources_are_recorded(jack):
    mono = three_notes().sum(axis=1)
    soundfile.write("mono.wav", mono, CARD_RATE, "FLOAT")
    with terminal(jack, "play", "mono.wav", "--method", "spatial", "--record", "take") as screen:
        screen.expect("Press x for stems")
        screen.press("x")
        screen.expect("vocals")
        screen.read(0.5)
        screen.expect(f"REC 0:{int(re.findall(r'REC 0:(..)', screen.text)[-1]) + 3:02}")
        screen.press("q")
        assert screen.wait() == 0
    names = ["bass", "drums", "other", "residual", "source-1", "vocals"]
    assert sorted(os.listdir("take")) == [f"{name}.wav" for name in names]
    whole = sum(soundfile.read(f"take/{name}.wav")[0] for name in names)
    assert levels(whole[-CARD_RATE:]) == pytest.approx(
        levels(np.c_[mono, mono][:CARD_RATE]), rel=0.01
    )


def test_auto_on_a_sound_card_turns_to_stems_for_a_produced_song_and_not_for_a_band(jack):
    produced = np.tile(soxr.resample(sum(song()), RATE, CARD_RATE), (12, 1))
    code = """
import rtsep, sys, time
with rtsep.Session(devices=rtsep.DeviceSetup(sys.argv[2], "system jack")) as session:
    session.monitor()
    while not session.chosen[1]:
        time.sleep(0.05)
    session.settle()
    print(session.status.method)
"""
    for sound, method in ((produced, "stems"), (three_notes(120), "spatial")):
        with line_in(jack, sound) as device:
            command = [sys.executable, "-c", code, *device]
            heard = subprocess.check_output(command, env=jack.environment, text=True, timeout=300)
        assert heard.strip() == method


def test_play_obeys_a_remixs_loop(jack):
    soundfile.write("short.wav", three_notes(1), CARD_RATE)
    Path("a.rtsep").write_text('version = 1\naudio = "short.wav"\nmethod = "pan"\nloop = [0, 0.5]')
    with terminal(jack, "play", "a.rtsep", "--seconds", "2.5", "--record", "take.wav") as screen:
        assert screen.wait() == 0
    take = soundfile.read("take.wav")[0]
    assert min(levels(take[3 * CARD_RATE // 2 : 2 * CARD_RATE])) > 0.05


def test_a_server_that_stops_is_noticed_and_sound_resumes_when_it_returns(jack):
    soundfile.write("long.wav", three_notes(), CARD_RATE)
    with terminal(jack, "play", "long.wav", "--method", "pan", "--record", "take.flac") as screen:
        screen.expect("REC 0:01")
        jack.terminate()
        screen.expect("has stopped")
        screen.read(1.2)
        jack.start()
        screen.expect("REC 0:04")
        jack.terminate()
        screen.expect("has stopped")
        screen.press("q")
        assert screen.wait() == 1
    assert "Traceback" not in screen.text
    take = soundfile.read("take.flac")[0]
    assert levels(take[3 * CARD_RATE : 4 * CARD_RATE]) == pytest.approx([0.1] * 3, abs=0.002)


def test_a_hosted_plugin_goes_onto_one_source_as_it_plays(jack):
    need(Path("/usr/lib/ladspa/amp.so").exists(), "ladspa-sdk is not installed")
    Path("amp.so").symlink_to("/usr/lib/ladspa/amp.so")
    jack.environment["LADSPA_PATH"] = os.getcwd()
    code = """
import pathlib, time
from rtsep import Effect
from rtsep.device.stream import Stream, DeviceSetup
from rtsep.engine.planning import Plan
from rtsep.engine.settings import Settings
setup = DeviceSetup("rtsep", "system jack", record=pathlib.Path("take.wav"))
with Stream(Plan(Settings("spatial", "live")), setup) as stream:
    time.sleep(1.5)
    (source,) = stream.find("nearest 0.6")
    source.effects = [Effect("ladspa:amp_mono", {"gain": 0.3})]
    time.sleep(1.5)
    assert source.faults == (None,)
"""
    with line_in(jack, three_notes(120)):
        subprocess.run([sys.executable, "-c", code], env=jack.environment, check=True)
    take = soundfile.read("take.wav")[0]
    assert levels(take[CARD_RATE // 2 : CARD_RATE]) == pytest.approx([0.1] * 3, abs=0.002)
    assert levels(take[-CARD_RATE:]) == pytest.approx([0.1, 0.1, 0.03], abs=0.005)


def test_a_midi_controller_moves_a_preset_s_fader(jack):
    pytest.importorskip("rtmidi")
    knob = """
import rtmidi, time
port = rtmidi.MidiOut(rtmidi.API_UNIX_JACK).open_virtual_port("knobs")
while not time.sleep(0.05):
    port.send_message([0xB0, 7, 50])
"""
    Path("p.toml").write_text('version = 1\n[[midi]]\nsource = "nearest left"\ncc = 7')
    soundfile.write("long.wav", three_notes(), CARD_RATE)
    with terminal(jack, "play", "long.wav", "--preset", "p.toml", "--record", "take.wav") as screen:
        screen.expect("source-3")
        with subprocess.Popen([sys.executable, "-c", knob], env=jack.environment) as controller:
            try:
                screen.expect("-12 dB")
                screen.read(1.5)
                screen.press("q")
                assert screen.wait() == 0
            finally:
                controller.terminate()
    take = soundfile.read("take.wav")[0]
    assert levels(take[-CARD_RATE:]) == pytest.approx([0.025, 0.1, 0.1], abs=0.005)


def test_devices_are_listed_and_wrong_ones_are_named(jack):
    def run(*arguments):
        return subprocess.run(
            [*RTSEP, *arguments], env=jack.environment, capture_output=True, text=True
        )

    (card,) = (d for d in json.loads(run("devices", "--json").stdout) if d["name"] == "system")
    assert (card["inputs"], card["outputs"], card["sample_rate"]) == (4, 2, CARD_RATE)
    ends = ["live", "--input", str(card["number"]), "--output", str(card["number"])]
    assert "No input device matches 'banjo'" in run("live", "--input", "banjo").stderr
    assert "channels 1 to 4, not 7" in run(*ends, "--input-channels", "7").stderr
    assert "runs at 48000 Hz" in run(*ends, "--sample-rate", "44100").stderr


def test_a_folder_plays_each_song_for_the_seconds_given_and_skips_a_bad_one(jack):
    Path("songs").mkdir()
    Path("songs/b.wav").write_text("Not audio")
    for name in "acd":
        soundfile.write(f"songs/{name}.wav", three_notes(20), CARD_RATE)
    flags = ["--method", "pan", "--output", "system jack", "--seconds", "1", "--json"]
    options = {"env": jack.environment, "stdin": subprocess.DEVNULL, "capture_output": True}
    run = subprocess.run([*RTSEP, "play", "songs", *flags], **options)
    reports = json.loads(run.stdout)
    assert (run.returncode, b"b.wav" in run.stderr) == (1, True)
    assert [Path(report["input"]).stem for report in reports] == ["a", "c", "d"]
    assert all(CARD_RATE <= report["frames"] < 10 * CARD_RATE for report in reports)
