import json
import subprocess
import time
import urllib.error
import urllib.request

import pytest
import soundfile

import rtsep
from rtsep.karaoke.songbook import Listing, Songbook
from rtsep.remote.limits import REQUESTS_A_SECOND
from tests import listening

MARKUP = "<img src=x onerror=alert(1)>"
SONGS = (("Blue Hour", "The Lamps"), ("Café Nights", "Zoë"), (MARKUP, "R&B <b>"))
WORDS = """[00:00.50]<00:00.50>Down <00:01.00>by <00:01.50>the <00:02.00>harbour<00:02.80>
[00:03.00]<00:03.00>the <00:03.50>lamps <00:04.00>are <00:04.50>&lit;<00:05.50>
"""


@pytest.fixture
def session(tmp_path, monkeypatch):
    """A karaoke night with three songs in its list, and no sound card."""
    monkeypatch.setattr("platformdirs.user_music_dir", lambda: tmp_path / "music")
    paths = [tmp_path / f"{number}.wav" for number in range(len(SONGS))]
    for path, (title, artist) in zip(paths, SONGS, strict=True):
        with soundfile.SoundFile(path, "w", listening.RATE, 2, "FLOAT") as file:
            file.title, file.artist = title, artist
            file.write(listening.notes().sum(axis=0))
    paths[0].with_suffix(".lrc").write_text(WORDS)
    with rtsep.Session("centre", devices=rtsep.DeviceSetup(silent=True), karaoke=True) as session:
        listings = zip(map(str, paths), SONGS, strict=True)
        book = Songbook(Listing(p, *names, "read") for p, names in listings)
        monkeypatch.setattr(type(session.programme), "book", book)
        yield session
        assert rtsep.Topic.BUG not in [notice.topic for notice in session.notices]


@pytest.fixture
def playing(session, tmp_path):
    session.open(tmp_path / "1.wav")
    session.loop = 0, 5
    session.play()
    return session


@pytest.fixture
def remote(session):
    with rtsep.WebRemote(session, "127.0.0.1:0") as remote:
        yield remote


def scanned(picture):
    """The links in a picture's QR codes, as a phone's camera would read them."""
    command = ["zbarimg", "--quiet", "--raw", "--nodbus", "-Sdisable", "-Sqrcode.enable", picture]
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


class Phone:
    """Asks as the page does. Every answer is checked for the folder that the songs are in."""

    def __init__(self, link, token, secret):
        self.site, _, self.key = link.partition("#")
        self.token, self.secret = token.ljust(16, "-"), secret
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(self, method, path, body=None, **headers):
        headers = {"Authorization": f"Bearer {self.key}", "X-Guest": self.token} | headers
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        request = urllib.request.Request(self.site + path, data, headers, method=method)
        try:
            response = self._opener.open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            text = response.read().decode()
        assert self.secret not in text
        return response.status, json.loads(text)

    def poll(self, path):
        """Ask no faster than the limit allows, however long a test has to wait."""
        time.sleep(1 / REQUESTS_A_SECOND)
        return self.ask("GET", path)[1]

    def enqueue(self, words, name="Ana", **more):
        (song,) = self.ask("GET", f"api/songs?q={words}")[1]["songs"]
        return self.ask("POST", "api/queue", {"song": song["id"], "name": name, **more})


@pytest.fixture
def phone(remote, tmp_path):
    def make(token="ana", link=None):
        return Phone(link or remote.guest_link, token, tmp_path.name)

    return make
