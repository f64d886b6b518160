"""Who gets in, what each may do, and each limit just past it. The music plays throughout."""

import socket
from contextlib import ExitStack

import pytest

import rtsep
from rtsep.remote import limits
from tests.listening import until
from tests.remote.conftest import MARKUP, Phone

HOST_ONLY = [
    ("POST", "rtsep/master/mute"),
    ("POST", "rtsep/stop"),
    ("GET", "rtsep"),
    ("GET", "api/mixer"),
    ("PUT", "api/queue/any"),
]


@pytest.fixture(autouse=True)
def _the_music_goes_on(playing):
    yield
    frames = playing.status.frames
    until(lambda: playing.status.frames > frames)
    assert playing.playing
    assert not playing["master"].mute


def test_a_wrong_or_old_key_is_refused_and_the_present_ones_outlast_a_restart(
    remote, phone, playing
):
    guest, host = phone(), phone(link=remote.host_link)
    for key in ("", "wrong", guest.key[:-1], "é"):
        assert phone(link=f"{guest.site}#{key}").ask("GET", "api/songs")[0] == 401
    remote.renew_keys(host=False)
    assert [each.ask("GET", "api/songs")[0] for each in (guest, host, phone())] == [401, 200, 200]
    turn = phone().enqueue("blue")[1]["id"]
    remote.close()
    with rtsep.WebRemote(playing, str(remote.endpoint)) as again:
        assert again.guest_link == remote.guest_link
        assert phone().ask("GET", "api/night")[1]["mine"] == [turn]
        again.renew_keys()
        assert host.ask("GET", "api/songs")[0] == 401


def test_a_guest_cannot_send_the_host_s_commands_or_touch_another_s_song(phone, playing):
    ana, ben = phone(), phone("ben")
    assert [ana.ask(*command)[0] for command in HOST_ONLY] == [403] * len(HOST_ONLY)
    turn = ana.enqueue("cafe", key=-2)[1]["id"]
    assert ben.ask("DELETE", f"api/queue/{turn}")[0] == 403
    assert [(each.singer, each.key) for each in playing.programme.turns] == [("Ana", -2)]
    assert ana.ask("DELETE", f"api/queue/{turn}")[0] == 200
    assert not playing.queue


def test_another_site_s_page_is_refused_even_with_the_key(remote, phone):
    host = phone(link=remote.host_link)
    for origin in ("http://127.0.0.1:1", "null"):
        assert host.ask("POST", "rtsep/master/mute", 1, Origin=origin)[0] == 403


def test_no_path_goes_in_or_out(remote, phone, tmp_path, monkeypatch):
    host = phone(link=remote.host_link)
    (tmp_path / "presets").mkdir()
    (tmp_path / "presets" / "broken.toml").write_text("[")
    monkeypatch.setattr("rtsep.files.presets.user_preset_folder", lambda: tmp_path / "presets")
    for song in (str(tmp_path / "0.wav"), ["0"], None):
        assert phone().ask("POST", "api/queue", {"song": song, "name": "Ana"})[0] == 404
    for preset in (str(tmp_path / "presets" / "broken.toml"), "broken"):
        host.secret = str(tmp_path)
        assert host.ask("POST", "rtsep/preset", preset)[0] == 400
    assert host.enqueue("blue")[0] == 200
    for path in ("api/night", "api/words", "api/songs", "api/mixer", "rtsep"):
        assert host.ask("GET", path)[0] == 200


def test_markup_in_a_name_stays_text(phone, playing):
    assert phone().enqueue("img", MARKUP)[0] == 200
    (turn,) = phone().ask("GET", "api/night")[1]["queue"]
    assert turn["singer"] == turn["title"] == playing.programme.turns[0].singer == MARKUP


def test_sizes_are_taken_at_their_limits_and_refused_just_past_them(phone):
    ana = phone()
    for extra, status in ((0, 200), (1, 400)):
        assert ana.enqueue("blue", "a" * (limits.LONGEST_NAME + extra))[0] == status
        assert ana.enqueue("cafe", key=6 + extra)[0] == status
        assert ana.ask("GET", "api/songs?q=" + "a" * (limits.LONGEST_SEARCH + extra))[0] == status
    for extra, status in ((0, 404), (1, 413)):
        body = b"{}".ljust(limits.MOST_BODY_BYTES + extra)
        assert ana.ask("POST", "api/queue", body)[0] == status
    for body in (b"", b"\xff", b"[" * 2000, b"[]"):
        assert ana.ask("POST", "api/queue", body)[0] == 400
    assert ana.enqueue("blue", " ")[0] == ana.ask("GET", "api/songs?from=-1")[0] == 400


def test_a_guest_and_a_phone_can_each_queue_only_so_many_songs(remote, phone, playing):
    most = limits.SONGS_FOR_EACH_GUEST
    for guest in range(limits.SONGS_FOR_EACH_ADDRESS // most):
        statuses = [phone(f"{guest}").enqueue("blue")[0] for _ in range(most + 1)]
        assert statuses == [200] * most + [409]
    assert phone("new").enqueue("blue")[0] == 409
    assert phone("host", remote.host_link).enqueue("blue")[0] == 200
    assert len(playing.queue) == limits.SONGS_FOR_EACH_ADDRESS + 1


def test_requests_past_the_rate_are_refused(playing, monkeypatch):
    monkeypatch.setattr(limits, "REQUESTS_A_SECOND", 1e-3)  # So that a slow machine earns none.
    with rtsep.WebRemote(playing, "127.0.0.1:0") as remote:
        ana = Phone(remote.guest_link, "ana", "no secret")
        statuses = [ana.ask("GET", "api/words")[0] for _ in range(limits.REQUESTS_AT_ONCE + 1)]
    assert statuses == [200] * limits.REQUESTS_AT_ONCE + [429]


@pytest.mark.parametrize("limit", ["CONNECTIONS_FOR_EACH_ADDRESS", "MOST_CONNECTIONS"])
def test_connections_past_the_limit_are_refused_and_idle_ones_are_closed(
    remote, phone, monkeypatch, limit
):
    monkeypatch.setattr(limits, "PATIENCE_SECONDS", 1.5)
    monkeypatch.setattr(limits, limit, 5)
    with ExitStack() as stack:
        *idle, extra = (
            stack.enter_context(socket.create_connection(remote.endpoint, 60)) for _ in range(6)
        )
        assert extra.recv(100).startswith(b"HTTP/1.1 503")
        assert [each.recv(100) for each in idle] == [b""] * 5
    assert phone().ask("GET", "api/songs")[0] == 200


def test_http_reaches_the_same_table_as_osc(remote, phone, playing):
    deck = phone(link=remote.host_link)
    in_the_query = f"rtsep/vocals/gain_db?value=-6&key={deck.key}"
    assert deck.ask("POST", in_the_query, Authorization="") == (200, -6)
    assert playing["vocals"].gain_db == deck.ask("GET", "rtsep")[1]["vocals/gain_db"] == -6
    assert [deck.ask("POST", "rtsep/bypass")[1] for _ in range(2)] == [True, False]
    status, answer = deck.ask("POST", "rtsep/vocls/mute", 1)
    assert (status, "Did you mean 'vocals'?" in answer["error"]) == (400, True)
    assert deck.ask("GET", "rtsep/stop")[0] == 400


def test_a_port_in_use_and_a_wrong_address_are_named(remote, playing):
    with pytest.raises(rtsep.RtsepError, match=r"Cannot listen on 127\.0\.0\.1"):
        rtsep.WebRemote(playing, str(remote.endpoint))
    for wrong in ("127.0.0.1:65536", "127.0.0.1:port"):
        with pytest.raises(rtsep.RtsepError, match="is not a port"):
            rtsep.WebRemote(playing, wrong)
