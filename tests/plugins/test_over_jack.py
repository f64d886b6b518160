"""Plugins that fail in mid-stream, with a real sound server setting the pace."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import rtsep
from tests.listening import until
from tests.plugins.playing import tone

RATE = 48000
FAULTS = {"Crash": "crashed", "Hang": "hung", "NaN": "emitted NaN"}


def longest_run(flags):
    return np.diff(np.flatnonzero(np.r_[True, ~flags, True])).max() - 1


@pytest.mark.usefixtures("clap_strict")
def test_sound_goes_on_and_the_recording_is_whole(jack, tmp_path, monkeypatch):
    for name in ("JACK_DEFAULT_SERVER", "PULSE_SERVER"):
        monkeypatch.setenv(name, jack.environment[name])
    soundfile.write(tmp_path / "tone.wav", tone(1000, 120), RATE)
    healthy = rtsep.Effect("clap:Strict", {"gain_db": -3}, isolate=True)
    with rtsep.Session("pan", "live") as session:
        session.open(tmp_path / "tone.wav")
        master = session["master"]
        master.effects = [healthy] * len(FAULTS)
        session.play()
        until(lambda: master.running(len(FAULTS) - 1) and session.seconds > 0.5)
        assert not session.status.silent
        session.record(tmp_path / "take.wav")
        for index, (fault, words) in enumerate(FAULTS.items()):
            effects = list(master.effects)
            effects[index] = replace(healthy, values={"gain_db": -3, "fault": fault})
            master.effects = effects
            until(lambda: words in (master.faults[index] or ""))  # noqa: B023
        seconds = session.status.recorded_seconds + 0.5
        until(lambda: session.status.recorded_seconds > seconds)
        take = soundfile.read(*session.stop_recording())[0][:, 0]
    assert len(take) >= seconds * RATE
    peaks = np.abs(take[: len(take) // 48 * 48]).reshape(-1, 48).max(axis=1)  # By the millisecond.
    assert peaks.max() < 0.55
    assert longest_run(peaks < 0.1) < 100
    assert np.median(peaks[-200:]) == pytest.approx(0.5, abs=0.01)
