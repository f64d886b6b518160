"""Looks up a song's words on LRCLIB, an open collection that needs no account.

Only a title, an artist and a length are sent, and only after the user has agreed.
"""

import json
import os
import re
import time
import urllib.error
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple
from urllib.parse import urlencode

from rtsep.errors import RtsepError
from rtsep.files.lyrics import Lyrics, parse_lyrics
from rtsep.karaoke.songbook import searchable

ADDRESS = "https://lrclib.net"
ADDRESS_VARIABLE = "RTSEP_LRCLIB"  # Names a server of one's own.
MAX_BYTES = 4 * 2**20
MAX_RECORDS = 100
PATIENCE_SECONDS = 15
_SAME_LENGTH_SECONDS = 2  # The service's own margin. Past it, the times are of another recording.
_LONGEST_SECONDS = 3600  # It refuses a longer length.
_EDITION = re.compile(r"(?i)\s*(?:[(\[][^()\[\]]*[)\]]|\s(?:feat|ft)\.?\s.*|\s-\s.*remaster.*)")


class LookupFailedError(RtsepError):
    """The service could not be asked, so it is worth asking again later."""


class Record(NamedTuple):
    title: str
    artist: str
    seconds: float | None
    plain: str
    timed: str


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """The user agreed to ask this service, and no other."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def parse_records(data: bytes) -> list[Record]:
    """An answer holds one record, or a list of them. Any of a record's fields may be null."""
    try:
        given = json.loads(data)
    except (ValueError, RecursionError):
        raise LookupFailedError("LRCLIB's answer made no sense. Try again later.") from None
    records = []
    for each in (given if isinstance(given, list) else [given])[:MAX_RECORDS]:
        if isinstance(each, dict) and each.get("instrumental") is not True:
            names = "trackName", "artistName", "plainLyrics", "syncedLyrics"
            title, artist, plain, timed = (
                t if isinstance(t := each.get(n), str) else "" for n in names
            )
            length = each.get("duration")
            known = isinstance(length, int | float) and 0 < length < 10 * _LONGEST_SECONDS
            records.append(Record(title, artist, length if known else None, plain, timed))
    return records


def _client_name() -> str:
    with suppress(PackageNotFoundError):
        return f"rtsep {version('rtsep')}"
    return "rtsep"


def _ask(route: str, **query: str) -> list[Record]:
    address = os.environ.get(ADDRESS_VARIABLE, ADDRESS).rstrip("/")
    if not address.startswith(("http://", "https://")):
        raise RtsepError(f"{ADDRESS_VARIABLE} must be an address that starts with https://.")
    data, deadline = b"", time.monotonic() + PATIENCE_SECONDS
    try:
        url = f"{address}/api/{route}?{urlencode(query)}"
        request = urllib.request.Request(url, headers={"User-Agent": _client_name()})
        opener = urllib.request.build_opener(_NoRedirects)
        with opener.open(request, timeout=PATIENCE_SECONDS) as answer:
            while piece := answer.read1(2**16):
                if len(data := data + piece) > MAX_BYTES:
                    limit = MAX_BYTES // 2**20
                    raise LookupFailedError(f"LRCLIB's answer is past the limit of {limit} MB.")
                if time.monotonic() > deadline:
                    raise TimeoutError
    except urllib.error.HTTPError as error:
        with error:
            if error.code == 404:
                return []
        raise LookupFailedError(f"LRCLIB answered {error.code}. Try again later.") from None
    except (OSError, HTTPException, ValueError):
        raise LookupFailedError("LRCLIB cannot be reached. Is the network there?") from None
    return parse_records(data)


def _bare(name: str) -> str:
    """Without what differs between editions, such as "(Official Video)" and "feat. Bo"."""
    return _EDITION.sub("", name).strip() or name


def _words_in(name: str) -> set[str]:
    return set(searchable(_bare(name)).split()) - {"the", "and"}


def best_words(records: list[Record], seconds: float | None) -> Lyrics | None:
    """Times count only if they are of a recording with this length."""

    def miss_seconds(record: Record) -> float:
        return abs(record.seconds - seconds) if record.seconds and seconds else float("inf")

    found = []
    for record in sorted(records, key=miss_seconds):
        for text in (record.timed, record.plain):
            with suppress(RtsepError):
                lyrics = parse_lyrics(text)
                fits = miss_seconds(record) <= _SAME_LENGTH_SECONDS
                found.append(lyrics if fits else Lyrics(untimed=lyrics.rows))
    return max(found, key=lambda lyrics: bool(lyrics.lines), default=None)


def look_up(title: str, artist: str, seconds: float | None) -> Lyrics | None:
    """Return None if the service has no words for this song."""
    records = []
    if artist and seconds and 1 <= seconds <= _LONGEST_SECONDS:
        records = _ask("get", track_name=title, artist_name=artist, duration=f"{seconds:.0f}")
        if (lyrics := best_words(records, seconds)) and lyrics.lines:
            return lyrics

    def is_this_song(record: Record) -> bool:
        if _words_in(record.title) != _words_in(title) or not _words_in(title):
            return False
        if artist:
            ours, theirs = _words_in(artist), _words_in(record.artist)
            return bool(theirs) and (ours <= theirs or theirs <= ours)
        # Many songs share a title, so without an artist the length must agree.
        return bool(seconds and record.seconds) and (
            abs((record.seconds or 0) - (seconds or 0)) <= _SAME_LENGTH_SECONDS
        )

    query = {"track_name": _bare(title)} | ({"artist_name": _bare(artist)} if artist else {})
    return best_words([*records, *filter(is_this_song, _ask("search", **query))], seconds)
