"""A server on loopback that answers as LRCLIB's published source does."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

from rtsep.karaoke.lrclib import ADDRESS_VARIABLE


def track(title, artist, seconds, timed=None, plain=None, instrumental=False):
    return {
        **{"id": 1, "name": title, "trackName": title, "artistName": artist, "albumName": None},
        **{"duration": seconds, "instrumental": instrumental},
        **{"plainLyrics": plain, "syncedLyrics": timed},
    }


def _words(text):
    return re.findall(r"\w+", text.lower().replace("'", ""))


class _Handler(BaseHTTPRequestHandler):
    def _answer(self, route, query):
        title, artist = (_words(query.get(key, "")) for key in ("track_name", "artist_name"))
        if route == "/api/search":
            return 200, [
                each
                for each in self.server.tracks
                if {*title} <= {*_words(each["name"])}
                and {*artist} <= {*_words(each["artistName"])}
            ][:20]
        if not (title and artist and 1 <= float(query.get("duration", 1)) <= 3600):
            return 400, {"name": "ValidationError", "statusCode": 400}
        for each in self.server.tracks:
            near = abs(each["duration"] - float(query.get("duration", each["duration"]))) <= 2
            if near and (title, artist) == (_words(each["name"]), _words(each["artistName"])):
                return 200, each
        return 404, {"name": "TrackNotFound", "statusCode": 404}

    def do_GET(self):
        url = urlsplit(self.path)
        self.server.asked.append((url.path, dict(parse_qsl(url.query))))
        status, answer = self.server.fault or self._answer(*self.server.asked[-1])
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(answer if isinstance(answer, bytes) else json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@contextmanager
def lrclib_stand_in(monkeypatch, *tracks):
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.tracks, server.asked, server.fault = list(tracks), [], None
        monkeypatch.setenv(ADDRESS_VARIABLE, f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
