"""What each request does. A guest's routes and the host's are two separate tables."""

import asyncio
import json
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web

from rtsep.errors import RtsepError, check_count
from rtsep.remote import limits, views
from rtsep.remote.keys import HOST, Keys
from rtsep.remote.views import Json
from rtsep.session.session import Session

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Result = TypeVar("Result")

_LOOK_SECONDS = 0.1
_LONGEST_WAIT_SECONDS = 10
_JUMP_SECONDS = 0.3  # The page keeps time by itself, and is told when it is this far out.
_TOKEN_LENGTHS = range(16, 65)


class RefusalError(RtsepError):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


def key_of(request: web.Request) -> str:
    """Never a cookie, which a browser would also send for another site's page."""
    header = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return header or request.query.get("key", "")


async def _text_of(request: web.Request) -> str:
    try:
        async with asyncio.timeout(limits.PATIENCE_SECONDS):
            return (await request.read()).decode(errors="replace")
    except TimeoutError:
        raise RefusalError(408, "The request came too slowly.") from None


async def _object_of(request: web.Request) -> Json:
    with suppress(ValueError, RecursionError):
        if isinstance(given := json.loads(await _text_of(request)), dict):
            return given
    raise RtsepError("The request must be a JSON object.")


def _token_of(request: web.Request) -> str:
    """The random text by which a phone is known. The page makes it, and keeps it."""
    token = request.headers.get("X-Guest", "")
    if len(token) not in _TOKEN_LENGTHS:
        raise RtsepError("The request must say whose it is, in an X-Guest header.")
    return token


def _whole(request: web.Request, name: str) -> int:
    text = request.query.get(name, "0")
    if not (text.isascii() and text.isdecimal() and len(text) < 16):
        raise RtsepError(f"{name} must be a whole number.")
    return int(text)


class Routes:
    """It lives on the server's event loop, which never waits for the session's lock."""

    def __init__(self, session: Session, keys: Keys) -> None:
        self._session, self._keys = session, keys
        self._editing = ThreadPoolExecutor(1, "rtsep remote edits")  # So they keep their order.
        self._searching = ThreadPoolExecutor(1, "rtsep remote searches")
        self._paths: dict[str, str] = {}  # By id, of the songs that searches have shown.
        self._addresses: dict[str, str] = {}  # By a turn's id, where it was asked from.
        self._night: Json = {}
        self._version = time.time_ns() // 1_000_000  # So that none is used again after a restart.
        self._clock = 0.0, 0.0  # A place in the song, and when it was there.
        self._changed = asyncio.Event()

    def for_guests(self) -> list[web.RouteDef]:
        return [
            web.get("/api/night", self._wait_for_news),
            web.get("/api/words", self._words),
            web.get("/api/songs", self._search),
            web.post("/api/queue", self._enqueue),
            web.delete("/api/queue/{turn}", self._withdraw),
        ]

    def for_the_host(self) -> list[web.RouteDef]:
        return [
            web.put("/api/queue/{turn}", self._move),
            web.get("/api/mixer", self._mixer),
            web.get("/rtsep", self._values),
            web.get("/rtsep/{address:.+}", self._get),
            web.post("/rtsep/{address:.+}", self._set),
        ]

    def close(self) -> None:
        for pool in (self._editing, self._searching):
            pool.shutdown(cancel_futures=True)

    async def _edit(self, work: Callable[[], Result]) -> Result:
        result = await self._in_turn(work)
        await self._look()
        return result

    async def _in_turn(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._editing, work)

    def _is_host(self, request: web.Request) -> bool:
        return self._keys.role_of(key_of(request)) == HOST

    # The night

    async def _look(self) -> None:
        """Wake every phone that waits, if anything has changed that it cannot work out itself."""
        night, now = await self._in_turn(lambda: views.night_of(self._session)), time.monotonic()
        seconds, (last_seconds, when) = self._session.singing.seconds, self._clock
        speed = night["song"]["tempo"] if night["song"] and night["playing"] else 0
        if (
            night != self._night
            or abs(last_seconds + speed * (now - when) - seconds) > _JUMP_SECONDS
        ):
            self._night, self._clock = night, (seconds, now)
            self.wake()

    def wake(self) -> None:
        self._version += 1
        self._changed.set()
        self._changed = asyncio.Event()

    async def watch(self) -> None:
        while True:
            with suppress(RtsepError):  # The session has closed.
                await self._look()
            await asyncio.sleep(_LOOK_SECONDS)

    async def _wait_for_news(self, request: web.Request) -> web.Response:
        """Answer at once, unless the phone has the present version: then wait for the next."""
        token = _token_of(request)
        if _whole(request, "after") == self._version:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), _LONGEST_WAIT_SECONDS)
        if not (role := self._keys.role_of(key_of(request))):
            raise RefusalError(401, "The host has made a new code. Scan it.")
        own = {
            "version": self._version,
            "role": role,
            "seconds": self._session.singing.seconds,
            "mine": sorted(self._keys.turns_of(token)),
        }
        return web.json_response(self._night | own)

    async def _words(self, _: web.Request) -> web.Response:
        return web.json_response(views.words_of(self._session))

    # Songs and the queue

    async def _search(self, request: web.Request) -> web.Response:
        text, first = request.query.get("q", ""), _whole(request, "from")
        if len(text) > limits.LONGEST_SEARCH:
            raise RtsepError(f"A search has {limits.LONGEST_SEARCH} characters at most.")
        loop = asyncio.get_running_loop()
        page = await loop.run_in_executor(self._searching, self._page_of_songs, text, first)
        return web.json_response(page)

    def _page_of_songs(self, text: str, first: int) -> Json:
        programme, songs = self._session.programme, []
        found = programme.search(text)
        for listing in found[first : first + limits.SONGS_A_PAGE]:
            self._paths[song := self._keys.song_id(listing.path)] = listing.path
            shown = {"title": listing.title, "artist": listing.artist, "seconds": listing.seconds}
            songs.append({"id": song, **shown, "words": programme.has_words(listing)})
        return {"count": len(found), "songs": songs}

    def _path_of(self, song: object) -> Path:
        listed = self._session.programme.book.by_path
        if isinstance(song, str) and (path := self._paths.get(song)) in listed:
            return Path(path)
        raise RefusalError(404, "That song is not in the list any more. Search again.")

    def _check_room_for(self, token: str, address: str) -> None:
        waiting = {turn.id for turn in self._session.programme.turns}
        nearby = sum(self._addresses.get(turn) == address for turn in waiting)
        if len(self._keys.turns_of(token) & waiting) >= limits.SONGS_FOR_EACH_GUEST:
            most = limits.SONGS_FOR_EACH_GUEST
            raise RefusalError(409, f"You have {most} songs waiting. Sing or withdraw one first.")
        if nearby >= limits.SONGS_FOR_EACH_ADDRESS:
            raise RefusalError(409, f"This phone has {nearby} songs waiting, which is the limit.")

    async def _enqueue(self, request: web.Request) -> web.Response:
        token, address, given = _token_of(request), request.remote or "", await _object_of(request)
        name, path = given.get("name"), self._path_of(given.get("song"))
        is_host = self._is_host(request)
        if not isinstance(name, str) or not 0 < len(name.strip()) <= limits.LONGEST_NAME:
            raise RtsepError(f"Give a name of 1 to {limits.LONGEST_NAME} characters.")
        key = check_count(
            "The key", given.get("key", 0), -limits.MOST_SEMITONES, limits.MOST_SEMITONES
        )
        programme = self._session.programme

        def work() -> Json:
            if not is_host:
                self._check_room_for(token, address)
            turn = programme.enqueue(path, name, key=key)
            known = {each.id for each in (*programme.turns, programme.current) if each}
            self._keys.give(turn.id, token, known)
            kept = {each: asker for each, asker in self._addresses.items() if each in known}
            self._addresses = kept | {turn.id: address}
            return {"id": turn.id, "place": programme.place_of(turn.id)}

        return web.json_response(await self._edit(work))

    async def _withdraw(self, request: web.Request) -> web.Response:
        turn = request.match_info["turn"]
        if not (self._is_host(request) or turn in self._keys.turns_of(_token_of(request))):
            raise RefusalError(403, "Only the guest who asked for a song can withdraw it.")
        if not await self._edit(lambda: self._session.programme.withdraw(turn)):
            raise RefusalError(404, "That song has left the queue already.")
        return web.json_response({})

    async def _move(self, request: web.Request) -> web.Response:
        turn, programme = request.match_info["turn"], self._session.programme
        place = check_count("The place", (await _object_of(request)).get("place"), 0, 10**6)
        await self._edit(lambda: programme.move(turn, place))
        return web.json_response({})

    # Controls and actions

    async def _read(self, read: Callable[[], Any]) -> web.Response:
        return web.json_response(await self._in_turn(read))

    async def _mixer(self, _: web.Request) -> web.Response:
        return await self._read(lambda: views.mixer_of(self._session))

    async def _values(self, _: web.Request) -> web.Response:
        return await self._read(self._session.addresses.values)

    async def _get(self, request: web.Request) -> web.Response:
        address = request.match_info["address"]
        return await self._read(lambda: self._session.addresses.get(address))

    async def _set(self, request: web.Request) -> web.Response:
        """The value is the body, or else `?value=`. It answers with the value that results."""
        address, addresses = request.match_info["address"], self._session.addresses
        value = (await _text_of(request)).strip().strip('"') or request.query.get("value") or None

        def work() -> object:
            addresses.set(address, value)
            return addresses.get(address) if addresses.entry(address).read else None

        return web.json_response(await self._edit(work))
