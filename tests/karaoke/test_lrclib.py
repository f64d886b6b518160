import pytest

from rtsep.karaoke.lrclib import MAX_BYTES, LookupFailedError, look_up
from tests.karaoke.lrclib_stand_in import lrclib_stand_in, track

TIMED = "[00:01.00] Paper boats\n[00:04.00] Sail\n[00:06.00] "


@pytest.fixture
def service(monkeypatch):
    tracks = (
        track("Boats & Ships", "Åsa", 200.0, TIMED, "Paper boats\nSail"),
        track("Boats & Ships Again", "Åsa", 100.0, "[00:01.00] Another song"),
        track("Quiet", "Åsa", 100.0, instrumental=True),
    )
    with lrclib_stand_in(monkeypatch, *tracks) as server:
        yield server


def test_only_the_title_the_artist_and_the_length_are_sent(service):
    lines = look_up("Boats & Ships", "Åsa", 201.4).lines
    assert [(n.seconds, n.end, n.text) for n in lines][-1] == (4, 6, "Sail")
    query = {"track_name": "Boats & Ships", "artist_name": "Åsa", "duration": "201"}
    assert service.asked == [("/api/get", query)]


@pytest.mark.parametrize(
    ("title", "artist"),
    [
        ("Boats & Ships (Official Video)", "Åsa feat. Bo"),
        ("Boats & Ships - 2011 Remaster", "Åsa"),
        ("boats & ships", ""),
    ],
)
def test_a_song_is_found_under_the_names_that_files_have(service, title, artist):
    assert look_up(title, artist, 199).lines[0].text == "Paper boats"


def test_the_times_of_another_recording_are_not_used(service):
    lyrics = look_up("Boats & Ships", "Åsa", 100)
    assert (lyrics.lines, lyrics.untimed) == ((), ("Paper boats", "Sail"))


@pytest.mark.parametrize(
    "song", [("Boats", "Åsa", 200), ("Boats & Ships", "", 100), ("Quiet", "Åsa", 100)]
)
def test_another_songs_words_are_never_taken(service, song):
    assert look_up(*song) is None


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((500, {}), "answered 500"),
        ((302, {}), "answered 302"),
        ((200, b"<html>Log in to the hotel's network"), "made no sense"),
        ((200, bytes(MAX_BYTES + 1)), "limit of 4 MB"),
    ],
    ids=range(4),
)
def test_a_failure_is_named_and_nothing_else_is_asked(service, fault, cause):
    service.fault = fault
    with pytest.raises(LookupFailedError, match=cause):
        look_up("Boats", "Åsa", 200)
    assert len(service.asked) == 1


def test_a_service_that_never_answers_is_given_up(service, monkeypatch):
    monkeypatch.setattr("rtsep.karaoke.lrclib.PATIENCE_SECONDS", 0.1)
    service.shutdown()
    with pytest.raises(LookupFailedError, match="cannot be reached"):
        look_up("Boats", "Åsa", 200)
