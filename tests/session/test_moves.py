"""Moves take one path to the engine, so what is heard is what is exported."""

import math

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import Effect
from tests.listening import RATE, about, hears, levels, until
from tests.signals import db


def with_moves(session):
    vocals, master = session["vocals"], session["master"]
    vocals.effects = [Effect("eq"), Effect("width", bypass=True)]
    vocals.set_moves("gain_db", [(0, -3), (0.31, -12), (0.9, 0, True), (1.4, -math.inf, True)])
    vocals.set_moves("pan", [(0.2, -1), (1.1, 0.8, True)])
    vocals.set_moves("effect-1.low_db", [(0.45, -12), (0.8, 6, True)])
    vocals.set_moves("effect-1.wet", [(0.7, 0.3)])
    vocals.set_moves("effect-2.bypass", [(0.5, 0)])
    master.set_moves("mute", [(0.613, 1), (0.8, 0)])
    session[next(c.name for c in session if c.name != "vocals")].mute_span(1.0, 1.25)


@pytest.mark.parametrize("method", ["ready", "centre"])
def test_a_recording_of_moves_equals_their_export(start, stems, song, tmp_path, method):
    session = start(*([method, "live"] if method == "centre" else []))
    session.open(song if method == "centre" else stems)
    session.settle()
    with_moves(session)
    exported = soundfile.read(*session.export(tmp_path / "export.wav").paths)[0]
    wanted = exported[RATE // 10 : 3 * RATE // 2]
    for _ in range(5):  # On a busy machine a take may have a gap.
        session.seek(0)
        session.record(tmp_path / "take.wav", force=True)
        session.play()
        until(lambda: session.status.recorded_seconds > 2.2)
        late, dropouts = round(session.status.processing_seconds * RATE), session.status.dropouts
        session.stop()
        if not dropouts:
            break
    heard = soundfile.read(tmp_path / "take.wav")[0][late + RATE // 10 :][: len(wanted)]
    assert db(heard - wanted, wanted) < -60


def test_a_control_returns_to_rest_when_its_moves_are_removed(session, tmp_path):
    session.loop = 1, 5
    session["guitar"].effects = [Effect("gate", {"threshold_db": 0}, bypass=True)]
    session.play()
    session["bass"].gain_db = -6
    session["bass"].set_moves("gain_db", [(0.5, -math.inf)])
    session["guitar"].set_moves("effect-1.bypass", [(0.5, 0)])
    hears(session, tmp_path, 0, 0, 1)
    session.reset(only_moves=True)
    hears(session, tmp_path, 0.5, 1, 1)


def test_an_engine_makes_a_presets_moves_whatever_the_blocks(tmp_path, song):
    (preset := tmp_path / "p.toml").write_text(
        'version = 2\nmethod = "pan"\n'
        'moves = [[1.5, "left", "mute", 1], [2, "master", "gain_db", -6]]'
    )
    mix = soundfile.read(song, dtype="float32")[0][: 3 * RATE]
    engine = rtsep.Engine(RATE, preset=preset)
    whole = engine.process(mix)
    assert engine.master.gain_db == pytest.approx(-6)
    engine.reset()
    assert engine.master.gain_db == 0
    assert np.array_equal(whole, np.vstack([engine.process(b) for b in np.array_split(mix, 77)]))
    assert levels(whole[-RATE // 2 :]) == about(0, 0.5, 0.5)
