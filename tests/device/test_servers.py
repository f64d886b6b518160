"""Streams in this process, on real servers."""

import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from rtsep import RtsepError
from rtsep.device.devices import find_device, list_devices
from rtsep.device.stream import DeviceSetup, Stream
from rtsep.dsp.kernel import on_first_compile
from rtsep.engine.planning import Plan
from rtsep.engine.settings import Settings
from rtsep.files.reading import AudioFile
from tests.device.test_jack import CARD_RATE, NOTES, levels, three_notes
from tests.device.test_stream import PLAIN, play_for
from tools.servers import Jack


@pytest.fixture
def use(monkeypatch, tmp_path):
    """Leads this process to a server, in a folder that has notes.wav."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("notes.wav", three_notes(90), CARD_RATE)

    def lead_to(server):
        for name in ("JACK_DEFAULT_SERVER", "PULSE_SERVER"):
            monkeypatch.setenv(name, server.environment[name])
        return server

    return lead_to


def until(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def run(*command):
    return subprocess.check_output(command, text=True)


def take(stream, folder, seconds=1, **kind):
    stream.start_recording(folder / "take.wav", **kind)
    play_for(stream, seconds)
    return soundfile.read(stream.stop_recording()[0])[0]


def test_jack_has_one_named_client_whose_connections_last(jack, use, tmp_path):
    use(jack)
    with AudioFile(tmp_path / "notes.wav") as file:
        with Stream(PLAIN, DeviceSetup(), file) as stream:
            run("jack_connect", "rtsep:out_left", "system:playback_2")
            run("jack_disconnect", "rtsep:out_left", "system:playback_1")
            before = run("jack_lsp", "-c", "out")
        with Stream(PLAIN, DeviceSetup(), file) as stream:
            stream.open(PLAIN, None)
            play_for(stream, 0.1)
            assert run("jack_lsp", "-c", "out") == before
            assert {port.split(":")[0] for port in run("jack_lsp").split()} == {"system", "rtsep"}


def test_the_delay_that_is_shown_has_the_card_s_buffers(jack, use):
    jack.terminate()
    with use(Jack(period_frames=1024)), Stream(PLAIN, DeviceSetup()) as stream:
        whole = pytest.approx(stream.processing_seconds + 2048 / CARD_RATE)
        until(lambda: stream.latency_seconds == whole)


def test_each_source_comes_out_of_its_own_jack_ports(jack, use, tmp_path):
    use(jack)
    with AudioFile(tmp_path / "notes.wav") as file, Stream(PLAIN, DeviceSetup(), file) as stream:
        assert stream.change_setup(DeviceSetup(direct_outs=True))
        until(lambda: len(stream.processor.sources()) == 3)
        (source,) = stream.find("nearest 0.6")
        source.mute = True  # They come before the faders.
        ports = [f"rtsep:{source.name}_{side}" for side in ("left", "right")]
        run("jack_rec", "-f", "own.wav", "-d", "2", *ports)
        stream.switch(Plan(Settings("centre", "live")))
        until(lambda: "rtsep:vocals_left" in run("jack_lsp"))
    assert levels(soundfile.read("own.wav")[0]) == pytest.approx([0, 0, 0.1], abs=0.006)


def test_microphones_come_on_with_no_stop_and_are_recorded_in_line(jack, use, tmp_path):
    """The output is patched back to a microphone: a singer who is exactly in time."""
    use(jack)
    noise = np.random.default_rng(0).normal(0, 0.1, (30 * CARD_RATE, 2))
    soundfile.write("noise.wav", noise, CARD_RATE, "FLOAT")
    with AudioFile(tmp_path / "noise.wav") as file, Stream(PLAIN, DeviceSetup(), file) as stream:
        stream.start_recording(tmp_path / "whole.wav")
        with on_first_compile(pytest.fail):
            assert stream.change_setup(DeviceSetup(microphone=1, second_microphone=2))
        first, second = stream.microphones
        first.gain, second.mute = 0.01, True
        play_for(stream, 0.3)
        whole = soundfile.read(stream.stop_recording()[0])[0]
        run("jack_connect", "rtsep:out_left", "rtsep:microphone_1")
        until(lambda: first.recent(4800).std() > 0.05)
        stream.start_recording(tmp_path / "take", performance=True)
        play_for(stream, 1)
        tracks = {path.stem: soundfile.read(path)[0][:, 0] for path in stream.stop_recording()}
        assert stream.change_setup(DeviceSetup())
        assert not stream.microphones
    assert min(block.std() for block in np.array_split(whole[2048:], len(whole) // 256)) > 0.05
    assert sorted(tracks) == ["backing", "microphone", "microphone-2", "mix"]
    assert tracks["mix"] == pytest.approx(tracks["backing"] + tracks["microphone"], abs=1e-6)
    voice, backing = np.fft.rfft([tracks["microphone"], tracks["backing"]])
    # The card's round trip is two periods, and this patch's is one.
    assert np.fft.irfft(backing * voice.conj()).argmax() == 256


def test_pulse_s_devices_have_plain_names_and_the_list_is_fresh(pulse, use):
    use(pulse)
    defaults = [d.name for d in list_devices() if d.default_input or d.default_output]
    assert defaults == ["Speakers", "Microphone"]
    assert find_device("pulse", "output").name == "Speakers"
    pulse.add_sink("headset")
    assert find_device("headset", "output").outputs == 2
    with pytest.raises(RtsepError, match="would feed back"):
        Stream(PLAIN, DeviceSetup(input="monitor speakers"))


def test_system_audio_and_a_microphone_on_another_device_are_heard(pulse, use, tmp_path):
    use(pulse)
    sung = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(60 * CARD_RATE) / CARD_RATE)
    soundfile.write("sung.wav", np.c_[sung, sung], CARD_RATE)
    pulse.play("notes.wav")
    pulse.play("sung.wav", "--device=room")
    before, setup = pulse.routing(), DeviceSetup(system=True, buffer_frames=4096)
    with Stream(PLAIN, setup) as stream:
        assert stream.change_setup(replace(setup, microphone=1))
        until(lambda: stream.input_db > -30 and stream.microphone.output_db > -30)
        heard = take(stream, tmp_path)
        assert 0.08 < stream.latency_seconds < 0.5
        with pytest.raises(RtsepError, match="Another rtsep"), Stream(PLAIN, setup):
            pass
    assert levels(heard, [*NOTES, 1000]) == pytest.approx([0.1, 0.1, 0.1, 0.141], abs=0.005)
    until(lambda: pulse.routing() == before)


def test_an_output_that_goes_is_never_fed_back_and_is_found_again(pulse, use, tmp_path):
    use(pulse).play("notes.wav")
    with Stream(PLAIN, DeviceSetup(system=True, buffer_frames=4096)) as stream:
        play_for(stream, 0.5)
        pulse.pactl("unload-module", pulse.speakers_module)
        assert "Speakers" in until(lambda: stream.lost)
        until(lambda: "rtsep" not in pulse.pactl("list", "short", "sinks"))
        pulse.add_sink("speakers")
        until(lambda: not stream.lost and stream.input_db > -30)
        assert levels(take(stream, tmp_path)) == pytest.approx([0.1] * 3, abs=0.005)


STALLED = """
import time
from pathlib import Path
from tests.device.test_servers import *
with AudioFile(Path("notes.wav")) as file, Stream(PLAIN, DeviceSetup(), file) as stream:
    first = stream.buffer_frames
    print(flush=True)
    notices = until(stream.take_notices)
    assert f"the buffer is now {2 * first} frames" in notices[0], notices
    assert stream.buffer_frames == 2 * first
    Path("grown").touch()
    time.sleep(0.6)
    assert levels(take(stream, Path())) == pytest.approx([0.1] * 3, abs=0.005)
"""


def test_the_buffer_grows_when_dropouts_persist_and_says_so(pulse, use, tmp_path):
    """It plays in a child, which is stalled as a busy machine would do it."""
    use(pulse)
    with subprocess.Popen([sys.executable, "-c", STALLED], stdout=subprocess.PIPE) as player:
        player.stdout.readline()
        while player.poll() is None and not (tmp_path / "grown").exists():
            for change, seconds in ((signal.SIGSTOP, 0.15), (signal.SIGCONT, 0.3)):
                player.send_signal(change)
                time.sleep(seconds)
    assert player.returncode == 0
