"""Streams in this process, on real servers."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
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
from tools.rigs.servers import Jack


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
    named = "source_name=headset_in source_properties=device.description=Headset_In"
    pulse.pactl("load-module", "module-remap-source", f"master=room.monitor {named}")
    until(lambda: find_device("headset", "input").name == "Headset_In")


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


def test_a_chosen_output_that_goes_is_never_fed_back_and_is_found_again(pulse, use, tmp_path):
    use(pulse).play("notes.wav")
    with Stream(PLAIN, DeviceSetup(output="speakers", system=True, buffer_frames=4096)) as stream:
        play_for(stream, 0.5)
        pulse.pactl("unload-module", pulse.speakers_module)
        assert "Speakers" in until(lambda: stream.lost)
        until(lambda: "rtsep" not in pulse.pactl("list", "short", "sinks"))
        pulse.add_sink("speakers")
        until(lambda: not stream.lost and stream.input_db > -30)
        assert levels(take(stream, tmp_path)) == pytest.approx([0.1] * 3, abs=0.005)


def heard_from(source, seconds=1):
    """What another program gets from a source of the sound server."""
    shape = "--format=float32le", f"--rate={CARD_RATE}", "--channels=2", "--latency-msec=200"
    with subprocess.Popen(["parec", f"--device={source}", *shape], stdout=subprocess.PIPE) as other:
        data = other.stdout.read(8 * CARD_RATE * (1 + seconds))
        other.kill()
    return np.frombuffer(data, np.float32).reshape(-1, 2)[CARD_RATE:]


def hears(source, expected):
    """A busy machine may drop out in one second, but not in all."""
    until(lambda: levels(heard_from(source)) == pytest.approx(expected, abs=0.006))


def test_system_audio_follows_a_new_default_output_and_is_not_bypassed(pulse, use):
    use(pulse).play("notes.wav")
    headset = pulse.add_sink("headset")
    with Stream(PLAIN, DeviceSetup(system=True, buffer_frames=4096)) as stream:
        until(lambda: len(stream.processor.sources()) == 3)
        stream.find("nearest 0.6")[0].mute = True
        pulse.pactl("set-default-sink", "headset")
        until(lambda: "The sound now plays on Headset." in stream.take_notices())
        assert pulse.routing()["default"] == "rtsep_system_audio"
        hears("headset.monitor", [0.1, 0.1, 0])
        pulse.pactl("unload-module", headset)
        until(lambda: stream.output.name != "Headset" and not stream.lost)


def test_the_mix_and_each_source_are_virtual_inputs_until_the_sound_stops(pulse, use):
    use(pulse).play("notes.wav")

    def sources():
        return {row.split()[1] for row in pulse.pactl("list", "short", "sources").splitlines()}

    before, routing = sources(), pulse.routing()
    with Stream(PLAIN, DeviceSetup(system=True, direct_outs=True, buffer_frames=4096)) as stream:
        until(lambda: len(stream.processor.sources()) == 3)
        (source,) = stream.find("nearest 0.6")
        source.mute = True
        hears("rtsep.mix", [0.1, 0.1, 0])
        hears(f"rtsep.{source.name}", [0, 0, 0.1])
        assert not [notice for notice in stream.take_notices() if "no channels" in notice]
        assert pulse.pactl("get-default-source") == "microphone"
        with pytest.raises(RtsepError, match="would feed back"):
            Stream(PLAIN, DeviceSetup(input="rtsep mix"))
    with suppress(AssertionError):  # The comparison below shows what is left.
        until(lambda: (sources(), pulse.routing()) == (before, routing))
    assert (sources(), pulse.routing()) == (before, routing)


def test_virtual_inputs_that_a_crash_left_go_at_the_next_look_at_the_devices(pulse, use):
    use(pulse)
    crash = "kept = virtual.VirtualInputs(); kept.offer(['', 'Bén \"x']); os._exit(0)"
    run(sys.executable, "-c", f"import os; from rtsep.device import virtual; {crash}")
    assert "rtsep Bén _x" in pulse.pactl("list", "sources")
    until(lambda: list_devices() and "rtsep" not in pulse.pactl("list", "short", "sources"))


def test_a_jack_input_that_restarts_is_connected_again(jack, use):
    use(jack)
    sine = "jack_simple_client", "synth"
    with ExitStack() as stack:

        def start():
            synth = stack.enter_context(subprocess.Popen(sine, stderr=subprocess.DEVNULL))
            stack.callback(synth.kill)
            return synth

        synth = start()
        until(lambda: "synth:output2" in run("jack_lsp"))
        stream = stack.enter_context(Stream(PLAIN, DeviceSetup(input="synth")))
        until(lambda: stream.input_db > -30)
        synth.terminate()
        assert "synth" in until(lambda: stream.lost)
        until(lambda: stream.input_db < -60)
        start()
        until(lambda: stream.input_db > -30 and not stream.lost)
        until(lambda: "synth:output1" in run("jack_lsp", "-c", "rtsep:music_left"))
        run("jack_disconnect", "synth:output1", "rtsep:music_left")
        play_for(stream, 0.5)
        assert "synth" not in run("jack_lsp", "-c", "rtsep:music_left"), "a person's patch stays"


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
