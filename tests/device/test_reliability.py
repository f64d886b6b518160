"""The commands on real servers, once each. `tools/checks/reliability.py` repeats these."""

import shutil

from tests.conftest import need
from tools.checks import reliability
from tools.rigs.servers import Pulse


def test_system_audio_loses_its_voice_and_the_routing_is_put_back_even_after_a_crash(pulse):
    song = reliability.start_song(pulse, minutes=8)
    gain_db = reliability.sing_over_system_audio(pulse, *song, "--buffer", "8192")
    assert gain_db > reliability.LEAST_GAIN_DB
    reliability.recover_from_a_crash(pulse)


def test_a_freeze_of_jack_ends_in_clean_sound_a_whole_take_and_a_clean_exit(jack):
    reliability.outlast_freezes(jack, 1, [])


def test_so_does_one_of_the_sound_server(pulse):
    reliability.outlast_freezes(pulse, 1, [])


def test_so_does_one_under_portaudio():
    need(shutil.which("pulseaudio"), "pulseaudio is not installed")
    with Pulse() as server:
        reliability.outlast_freezes(server, 1, reliability.through_portaudio(server))
