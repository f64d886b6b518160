import numpy as np
import pytest
import soundfile

from rtsep.engine.rules import Rule
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from tests.exports import export_mix, export_sources
from tests.signals import RATE, trio

QUIETER = Settings("pan", rules=(Rule("left", gain_db=-6),))


@pytest.fixture
def song(tmp_path):
    soundfile.write(tmp_path / "song.wav", trio().sum(axis=0), RATE, "PCM_16")
    return tmp_path / "song.wav"


@pytest.mark.parametrize("tempo", [1, 0.8])
def test_a_span_has_the_samples_of_the_whole(song, tmp_path, tempo):
    export_mix(song, QUIETER, tmp_path / "whole.flac", tempo=tempo)
    export_mix(song, QUIETER, tmp_path / "loop.flac", tempo=tempo, span=(0.6, 1.6))
    whole, loop = (soundfile.read(tmp_path / f"{name}.flac")[0] for name in ("whole", "loop"))
    np.testing.assert_array_equal(
        loop, whole[round(0.6 * RATE / tempo) : round(1.6 * RATE / tempo)]
    )


def test_a_span_of_the_sources_stops_at_the_end(song, tmp_path):
    export_sources(song, QUIETER, tmp_path / "whole")
    export_sources(song, QUIETER, tmp_path / "loop", span=(1, 99))
    for name in ("source-1.wav", "source-3.wav", "residual.wav"):
        whole, loop = (soundfile.read(tmp_path / each / name)[0] for each in ("whole", "loop"))
        np.testing.assert_array_equal(loop, whole[RATE:])


@pytest.mark.parametrize("span", [(1, 1), (-1, 1), (50, 60), (0, float("nan"))])
def test_an_empty_span_is_refused(song, tmp_path, span):
    with pytest.raises(RtsepError, match="span"):
        export_mix(song, QUIETER, tmp_path / "loop.wav", span=span)
    assert list(tmp_path.iterdir()) == [song]
