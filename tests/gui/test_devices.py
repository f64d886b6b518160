"""The app on a real sound server."""

import pytest
import soundfile

from tests.device.test_jack import CARD_RATE, three_notes


@pytest.fixture
def singer(pulse, start_app, monkeypatch, tmp_path):
    for name in ("JACK_DEFAULT_SERVER", "PULSE_SERVER"):
        monkeypatch.setenv(name, pulse.environment[name])
    soundfile.write(tmp_path / "browser.wav", three_notes(300), CARD_RATE)
    pulse.play(tmp_path / "browser.wav")
    person = start_app(silent=False)
    yield person
    person.window.shut_down()  # While the server still runs.


@pytest.mark.parametrize("pulse", ["pipewire"], indirect=True)
def test_one_click_sings_over_system_audio_and_another_puts_it_back(singer, pulse):
    window, session, before = singer.window, singer.session, pulse.routing()
    singer.click(window.home.buttons["system"])
    singer.until(lambda: session.status and session.status.input_db > -30)
    assert (window.mode, session["vocals"].gain, session.status.transposes) == ("karaoke", 0, True)

    frames = session.status.frames
    with singer.answering("Go on"):
        singer.click(window.karaoke.microphones[0].switch)
    singer.until(lambda: session.status.microphone_latency_seconds)
    assert session.status.frames > frames  # It did not start again.

    window.show_devices()
    pulse.add_sink("headset")
    singer.until(lambda: window.devices.pickers["output"].device.findText("Headset") > 0)
    singer.pick(window.devices.buffer, 4096)
    singer.until(lambda: "The buffer is 4096 frames" in window.devices.remarks.text())
    window.devices.hide()

    singer.click(window.live.system)
    singer.until(lambda: pulse.routing()["streams"] == before["streams"])
    assert (pulse.routing()["default"], session.status) == ("speakers", None)


@pytest.mark.parametrize("pulse", ["pulseaudio"], indirect=True)
def test_devices_that_an_earlier_version_remembered_are_still_chosen(singer, pulse):
    choices = singer.window.choices
    choices.preferences.set("output", "pulse (ALSA)")
    choices.preferences.set("microphone", "Microph (MME)")
    choices.scan()
    singer.until(lambda: choices.devices)
    assert [choices.device(k).name for k in ("output", "microphone")] == ["Speakers", "Microphone"]
