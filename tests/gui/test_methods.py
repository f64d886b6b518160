import threading

import numpy as np
import pytest
import soundfile

from rtsep.errors import RtsepError
from rtsep.methods.whole.request import Part, Split
from rtsep.methods.whole.tape import record_tape
from tests.listening import RATE, about, levels, notes


@pytest.fixture
def finish_analysis(monkeypatch):
    """A method that stays half done until it is told to finish, and then knows the answer."""
    finished = threading.Event()

    def split(recording, request):
        while not finished.wait(0.01):
            request.progress(0.5)
        bass, other, vocals = (record_tape(RATE, [part]) for part in notes())
        drums = record_tape(RATE, [0 * notes()[0]])
        names = "vocals", "drums", "bass", "other"
        return Split(list(map(Part, names, (vocals, drums, bass, other))))

    monkeypatch.setattr("rtsep.methods.whole.wavelet.method.split", split)
    return finished.set


def test_stems_play_until_an_analysis_ends_and_the_mixer_carries_over(
    person, song, finish_analysis
):
    person.open(song)
    person.use_method("stems")
    person.settle()
    person.use_method("wavelet")
    person.until(lambda: person.session.status.method == "stems")
    person.until(lambda: person.window.status.bar.value() == 50)
    person.glance()
    frames, strip = person.session.status.frames, person.strip_of("Vocals")
    person.until(lambda: levels(person.listen()[0]) == about(1, 1, 1))
    person.click(strip.mute)
    finish_analysis()
    person.hears(1, 1, 0)
    assert (person.session.status.frames > frames, person.strip_of("Vocals")) == (True, strip)
    assert levels(person.export()) == about(1, 1, 0)


def test_an_analysis_that_is_cancelled_or_fails_leaves_what_plays(
    person, song, finish_analysis, monkeypatch
):
    def fail(*_):
        raise RtsepError("The song could not be analysed.")

    person.open(song)
    person.use_method("wavelet")
    person.until(lambda: person.window.status.bar.value() == 50)
    person.glance()
    person.click(person.window.status.cancel)
    person.settle()
    assert person.session.method == person.session.status.method != "wavelet"
    monkeypatch.setattr("rtsep.methods.whole.wavelet.method.split", fail)
    person.use_method("wavelet")
    person.hears(1, 1, 1)
    assert person.session.method == person.session.status.method != "wavelet"
    assert "could not be analysed" in person.notice
    person.use_method("centre")
    person.until(lambda: not person.notice)


def test_a_muted_source_stays_muted_as_the_method_and_latency_change(person, song):
    person.open(song)
    window = person.window
    person.press("1", "M")
    person.use_method("duet")
    person.hears(0, 1, 1)
    person.click(window.stage.tabs["delays"])
    person.until(lambda: len(window.stage.delays.rings.data) >= 3)
    person.pick(window.header.latency, "playback")
    person.hears(0, 1, 1)
    assert person.session.settings.latency == "playback"
    person.click(window.stage.tabs["tracks"])
    person.glance()
    pans = np.array(window.stage.tracks.history[-1])  # An abrupt start may add a brief false one.
    assert np.nanmin(np.abs(pans[:, None] - [-0.7, 0, 0.6]), axis=0).max() < 0.1


def test_a_method_that_cannot_split_the_mix_offers_one_that_can(person, song):
    soundfile.write(song, notes().sum(axis=(0, 2)), RATE)
    person.open(song)
    person.use_method("spatial")
    person.until(lambda: "one place" in person.notice)
    person.glance()
    person.click(person.window.notices.buttons[0])
    person.settle()
    assert person.strip_of("Vocals").isVisible()
    assert not person.notice


def test_a_preset_sets_the_mixer(person, stems):
    person.open(stems)
    person.pick(person.window.header.preset, "bassless")
    person.hears(0, 1, 1)
