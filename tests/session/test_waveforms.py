import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtsep
from rtsep.session.waveforms import Waveform
from tests.listening import notes, until

RATE = 8192


@given(st.integers(1, 9000), st.sampled_from([8, 64, 256]))
def test_columns_hold_the_extremes_and_the_level_however_the_sound_is_cut(block_frames, count):
    sound = np.random.default_rng(0).uniform(-1, 1, (2 * RATE, 2)).astype(np.float32)
    sound *= np.linspace(0, 1, len(sound), dtype=np.float32)[:, None]
    waveform = Waveform(RATE, 2)
    for start in range(0, len(sound), max(block_frames, 200)):
        waveform.add(start, sound[start : start + max(block_frames, 200)])
    each = sound.reshape(count, -1)
    wanted = each.min(axis=1), each.max(axis=1), np.sqrt((each**2).mean(axis=1))
    np.testing.assert_allclose(waveform.columns(0, 2, count), wanted, atol=2e-4)
    assert not np.any(waveform.columns(2, 3, count))


def test_each_source_and_region_gets_its_waveform_before_the_faders(stems):
    with rtsep.Session() as session:
        session.open(stems)
        session["bass"].gain_db = -20

        def level_of(name):
            waveform = session.waveforms().get(session[name].key)
            return waveform.columns(1, 5, 1).rms[0] if waveform and waveform.seconds == 6 else None

        until(lambda: level_of("bass"))
        assert level_of("bass") == pytest.approx(np.sqrt(np.mean(notes()[0] ** 2)), rel=0.05)
        whole = level_of("bass")
        session.add_region("Low", pan=(-1, -0.4))
        until(lambda: level_of("Low"))
        assert level_of("Low") == pytest.approx(whole, rel=0.15)
        assert level_of("bass") < 0.3 * whole


def test_a_song_that_is_opened_again_is_not_separated_again(start, song, tmp_path, monkeypatch):
    monkeypatch.setattr("rtsep.session.waveform_cache.cache_folder", lambda: tmp_path)

    def columns(*regions):
        session = start("centre")
        session.open(song)
        for pan in regions:
            session.add_region(pan=pan)
        until(lambda: session.waveforms() and not session.tasks)
        return {key: np.array(each.columns(1, 2, 99)) for key, each in session.waveforms().items()}

    first = columns()
    (kept,) = (tmp_path / "waveforms").iterdir()
    kept.write_bytes(kept.read_bytes()[:-9])
    np.testing.assert_equal(columns(), first)
    assert len(columns((-1, -0.4))) == len(first) + 1
    monkeypatch.setattr("rtsep.session.waveform_reader.Rendering", None)
    np.testing.assert_equal(columns(), first)
