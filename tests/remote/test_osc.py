"""A controller on loopback, as TouchOSC or Companion would be."""

import socket

import numpy as np
import pytest
import soundfile
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg

import rtsep
from rtsep.remote import osc
from rtsep.remote.limits import Allowance
from tests.listening import PATIENCE_SECONDS, hears, until


class Desk:
    def __init__(self, connection, server):
        self.connection, self.server = connection, server

    def send(self, address, *values):
        self.connection.sendto(build_msg(f"/rtsep/{address}", list(values)).dgram, self.server)

    def hear(self, address, wanted=lambda _: True):
        for _ in range(20_000):
            message = OscMessage(self.connection.recv(4096))
            if message.address == f"/rtsep/{address}" and wanted(message.params[0]):
                return message.params[0]
        pytest.fail(f"{address} never came")


@pytest.fixture
def desk(playing):
    with rtsep.OscServer(playing, 0) as server, socket.socket(type=socket.SOCK_DGRAM) as connection:
        assert server.endpoint.address == "127.0.0.1"
        connection.bind(("127.0.0.1", 0))
        connection.settimeout(PATIENCE_SECONDS)
        yield Desk(connection, server.endpoint)


def test_a_message_sets_a_control_and_is_heard(desk, playing, tmp_path):
    desk.send("master/mute", 1)
    hears(playing, tmp_path, 0, 0, 0)
    desk.send("master/mute")
    desk.send("master/gain_db/normalized", 0.5)
    until(lambda: (playing["master"].mute, playing["master"].gain_db) == (False, -18))
    playing["master"].effects = [rtsep.Effect("reverb")]
    desk.send("master/effect-1.wet", 0.25)
    until(lambda: playing["master"].effects[0].wet == 0.25)
    playing.add_region("Low End", hz=(0, 100))
    desk.send("low-end/solo", True)
    until(lambda: playing["Low End"].solo)


def test_changes_made_elsewhere_and_levels_come_back(desk, playing):
    desk.send("subscribe")
    assert desk.hear("master/gain_db") == 0
    playing["master"].gain_db = -6
    assert desk.hear("master/gain_db") == -6
    assert desk.hear("master/level_db", lambda level: level > -50) < 0


def test_actions_run_the_transport_a_recording_and_presets(desk, playing, tmp_path):
    desk.send("record", 1)
    until(lambda: playing.status.recorded_seconds)
    desk.send("record", 0)
    until(lambda: [each for each in tmp_path.glob("music/rtsep/*") if "unfin" not in each.name])
    assert soundfile.info(*tmp_path.glob("music/rtsep/Take *.wav")).frames
    desk.send("pause", 0)  # A button's release.
    desk.send("key", -2)
    until(lambda: playing.semitones == -2)
    assert playing.playing
    desk.send("playing")
    desk.send("preset/drumless", 1.0)
    until(lambda: playing.method == "stems")
    assert not playing.playing


def test_mistakes_are_answered_and_damaged_packets_are_ignored(desk, playing):
    for message, words in (
        (("master/mut", 1), "Did you mean 'mute'?"),
        (("master/gain_db", 99), "to 40"),
        (("master/gain_db", float("nan")), "must be a number"),
        (("master/gain_db", b"blob"), "must be a number"),
        (("master/level_db", 0), "only be read"),
        (("recrd",), "Did you mean 'record'?"),
    ):
        desk.send(*message)
        assert words in desk.hear("error")
    rng, good = np.random.default_rng(0), build_msg("/rtsep/bypass", 0.0).dgram
    for _ in range(40):
        desk.connection.sendto(good[: rng.integers(18)] + rng.bytes(rng.integers(30)), desk.server)
    desk.send("master/mute", 1, "a" * osc.MOST_PACKET_BYTES)
    desk.send("key", 1)
    until(lambda: playing.semitones == 1)
    assert not playing["master"].mute


def test_an_allowance_runs_out_for_one_sender_only():
    allowance = Allowance(1e-3, 3)
    assert [allowance.take("a") for _ in range(4)] == [True, True, True, False]
    assert allowance.take("b")
