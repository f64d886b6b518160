"""Times guests' searches and a mute by OSC, on loopback, while sound plays through JACK.

    python -m tools benchmark_remote [--seconds 20]

Fifty guests, in a process of their own and each from its own loopback address, follow the night as
the page does and search 20,000 songs about once a second. Rounds with and without them alternate.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import random
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import aiohttp
import numpy as np
import soundfile
from pythonosc.osc_message_builder import build_msg

import rtsep
from rtsep.karaoke.songbook import Listing, Songbook
from rtsep.session.programme import Programme
from tools.rigs import jack
from tools.rigs.servers import RATE

GUESTS, SONGS, ROUNDS, MUTES = 50, 20_000, 3, 40
_SYLLABLES = [first + second for first in "bdfghklmnprstvw" for second in "aeiou"]


def _words(rng: random.Random, count: int) -> str:
    return " ".join("".join(rng.choices(_SYLLABLES, k=rng.randint(1, 3))) for _ in range(count))


async def _guest(number: int, link: str, seconds: float) -> list[float]:
    site, _, key = link.partition("#")
    headers = {"Authorization": f"Bearer {key}", "X-Guest": f"{number:016}"}
    connector = aiohttp.TCPConnector(local_addr=(f"127.0.0.{2 + number}", 0))
    rng, waits, end = random.Random(number), [], time.monotonic() + seconds
    async with aiohttp.ClientSession(connector=connector, headers=headers) as client:

        async def ask(path: str, **query: str) -> dict[str, object]:
            async with client.get(site + path, params=query, raise_for_status=True) as response:
                return dict(await response.json())

        async def follow() -> None:
            version = "0"
            while True:
                version = str((await ask("api/night", after=version))["version"])

        following = asyncio.create_task(follow())
        while time.monotonic() < end:
            await asyncio.sleep(rng.uniform(0.5, 1.5))
            began = time.monotonic()
            await ask("api/songs", q=_words(rng, 2)[: rng.randint(1, 10)])
            waits.append(time.monotonic() - began)
        if following.done():
            following.result()
        following.cancel()
    return waits


def _crowd(link: str, seconds: float) -> list[float]:
    async def everyone() -> list[list[float]]:
        return await asyncio.gather(*(_guest(n, link, seconds) for n in range(GUESTS)))

    return [wait for waits in asyncio.run(everyone()) for wait in waits]


def _in_ms(seconds: list[float]) -> dict[str, float]:
    shares = {"median": 50, "95th": 95, "worst": 100}
    return {name: round(1000 * float(np.percentile(seconds, n)), 1) for name, n in shares.items()}


def _dropouts(session: rtsep.Session) -> int:
    assert session.status
    return session.status.dropouts


def time_searches(folder: Path, seconds: float) -> dict[str, object]:
    rng, song = random.Random(0), folder / "song.wav"
    soundfile.write(song, np.random.default_rng(0).normal(0, 0.05, (30 * RATE, 2)), RATE)
    listings = (Listing(f"{n}.mp3", _words(rng, 3), _words(rng, 2), "read") for n in range(SONGS))
    waits, alone, crowded = list[float](), list[int](), list[int]()
    with (
        mock.patch.object(Programme, "book", Songbook(listings)),
        rtsep.Session("stems", "playback", karaoke=True) as session,
        rtsep.WebRemote(session, "127.0.0.1:0") as remote,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child,
    ):
        session.open(song)
        session.loop = 0, 29
        session.play()
        session.settle()
        child.submit(_crowd, remote.guest_link, 0).result()  # So that it has started.
        for _ in range(ROUNDS):
            before = _dropouts(session)
            time.sleep(seconds)
            between = _dropouts(session)
            waits += child.submit(_crowd, remote.guest_link, seconds).result()
            alone.append(between - before)
            crowded.append(_dropouts(session) - between)
    dropouts = {"without guests": alone, "with guests": crowded}
    return {"searches": len(waits), "answer_ms": _in_ms(waits), "dropouts": dropouts}


def time_mutes(folder: Path) -> dict[str, object]:
    """From sending the message until a steady tone has fallen by 20 dB in the recording."""
    jack.start("jack_simple_client", "tone")
    while "tone:output2" not in subprocess.check_output(["jack_lsp"], text=True):
        time.sleep(0.1)
    rng, sent_frames = random.Random(0), []
    with (
        rtsep.Session("centre", "live", devices=rtsep.DeviceSetup(input="tone")) as session,
        rtsep.OscServer(session, "127.0.0.1:0") as server,
        socket.socket(type=socket.SOCK_DGRAM) as desk,
    ):
        session.record(folder / "take.wav")  # From the first frame, so that the counts agree.
        session.monitor()
        for value in (1, 0) * MUTES:
            time.sleep(rng.uniform(0.25, 0.3))
            status = session.status
            assert status
            if value:
                sent_frames.append(status.frames)
            desk.sendto(build_msg("/rtsep/master/mute", value).dgram, server.endpoint)
        (take,) = session.stop_recording()
    size = np.abs(soundfile.read(take)[0][:, 0])
    envelope = np.lib.stride_tricks.sliding_window_view(size, 256).max(axis=1)
    quiet = envelope < 0.1 * envelope.max()
    output_seconds = jack.PERIOD_FRAMES * 2 / RATE  # The recording is made before these buffers.
    heard = [int(quiet[frame:].argmax()) / RATE + output_seconds for frame in sent_frames]
    return {"heard_ms": _in_ms(heard), "stated_delay_ms": round(1000 * status.latency_seconds, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each round")
    seconds = parser.parse_args().seconds
    jack.start_server()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder  # The user's own keys are left alone.
        print(json.dumps({"mute": time_mutes(Path(folder))}), flush=True)
        print(json.dumps({"guests": time_searches(Path(folder), seconds)}))


if __name__ == "__main__":
    main()
