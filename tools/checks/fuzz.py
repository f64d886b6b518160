"""Fuzz the readers of lyrics, graphics and song lists with atheris (`pip install atheris`).

    python -m tools fuzz FOLDER [--seconds 600] [READER ...]

The readers run side by side, each until it has had that much processor time. Each keeps
its corpus, and any input that broke it, under FOLDER. The seeded property tests check the same.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile
from zlib import crc32

import inflate64
import numpy as np

from rtsep.errors import RtsepError
from rtsep.files.bundles import unzip
from rtsep.files.lyrics import Lyrics, parse_lyrics, retimed, to_lrc
from rtsep.files.lyrics.cdg import commands_of
from rtsep.files.lyrics.reading import decode_lyrics, from_timed_tag
from rtsep.files.lyrics.text import printable
from rtsep.files.playlists import parse_playlist
from rtsep.karaoke.lrclib import best_words, parse_records
from rtsep.karaoke.night import parse_night
from rtsep.karaoke.pictures import graphics_reel

_WATCHED = (
    *("rtsep.files.lyrics", "rtsep.files.bundles", "rtsep.files.playlists"),
    *(
        "rtsep.karaoke.night",
        "rtsep.karaoke.lrclib",
        "rtsep.karaoke.pictures",
        "zipfile",
        "pysubs2",
    ),
)


def _check_sound(lyrics: Lyrics) -> None:
    times = [line.seconds for line in lyrics.lines]
    assert times == sorted(times)
    for line in lyrics.lines:
        row = line.text.partition("\n")[0]
        assert 0 <= line.seconds <= line.end
        assert row
        assert not {"\x1b", "\r", "\0"} & set(line.text)
        assert "".join(syllable.text for syllable in line.syllables) in ("", row)
        assert all(line.seconds <= word.seconds <= word.end for word in line.words)
        assert 0 <= line.sung_at((line.seconds + line.end) / 2) <= len(row)
    assert all(0 <= note.seconds < note.end for note in lyrics.melody)
    assert all(row == printable(row) for row in lyrics.remarks)
    to_lrc(lyrics).encode()


def check_lyrics(data: bytes) -> None:
    with suppress(RtsepError):  # A newer version of a format is refused.
        retimed(data, ".txt", 0.8, 2, "new.wav")
    try:
        lyrics = parse_lyrics(decode_lyrics(data)[0])
    except RtsepError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert lyrics
        _check_sound(lyrics)


def check_timed_tag(data: bytes) -> None:
    entries = [entry for entry in data.split(b"\0") if entry]
    _check_sound(from_timed_tag([(e[0] / 4, e[1:].decode("utf-8", "replace")) for e in entries]))


def check_graphics(data: bytes) -> None:
    assert np.array_equal(commands_of(retimed(data, ".cdg", 1.5))[1], commands_of(data)[1])
    times = [picture.seconds for picture in graphics_reel(data)(len(data) / 14400)]
    assert times == sorted(times) != []


def check_playlist(data: bytes) -> None:
    entries, skipped = parse_playlist(data)
    assert all(
        path and "\0" not in path and "\n" not in "".join(skipped.remarks) for _, path in entries
    )


def check_archive(data: bytes) -> None:
    with suppress(RtsepError):
        unzip(BytesIO(data), BytesIO(), BytesIO())


def check_night(data: bytes) -> None:
    with suppress(RtsepError):
        night = parse_night(data)
        assert parse_night(night.to_bytes()) == night


def check_lrclib(data: bytes) -> None:
    with suppress(RtsepError):
        if lyrics := best_words(parse_records(data), 10):
            _check_sound(lyrics)


def _zipped() -> bytes:
    with ZipFile(data := BytesIO(), "w", ZIP_DEFLATED) as archive:
        archive.writestr("a.mp3", b"sound")
        archive.writestr("a.cdg", b"graphics")
    return data.getvalue()


def zipped_like_windows(members: dict[str, bytes]) -> bytes:
    """An archive in Deflate64: the packed bytes are written as if stored, and relabelled."""
    with ZipFile(buffer := BytesIO(), "w") as archive:
        for name, content in members.items():
            deflater = inflate64.Deflater()
            archive.writestr(name, deflater.deflate(content) + deflater.flush())
            member = archive.getinfo(name)
            member.compress_type, member.file_size, member.CRC = 9, len(content), crc32(content)
    return buffer.getvalue()


READERS: dict[str, tuple[Callable[[bytes], None], bytes]] = {
    "lrc": (
        check_lyrics,
        b"[offset:5]\n[00:20][00:01.00]<00:01.00>Pa<00:01.20>per [00:02]\nla\n"
        b"[00:03]v2:a [bg:<0:4>b]\n[0:5]F:c",
    ),
    "subtitles": (check_lyrics, b"1\n00:00:01,000 --> 00:00:02,000\n<i>a</i><00:01.500> &amp;\n\n"),
    "ultrastar": (check_lyrics, b"#BPM:15,0\n#GAP:1\n#RELATIVE:yes\nP1\n: 0 2 0 a~\n- 3 4\nE"),
    "substation": (
        check_lyrics,
        b"[Events]\nDialogue: 0,0:00:01.00,0:00:03.00,A,Ann,0,0,0,,"
        b"{\\k50}Pa|x{\\kf5\\p1}m{\\p0}\\N\n"
        b"Comment: 0,0:00:01.00,0:00:03.00,A,Bo,0,0,0,karaoke,{\\kt9\\K9}#{\\k1} \n",
    ),
    "ttml": (
        check_lyrics,
        b'<tt tickRate="9"><body><div begin="1t"><p begin="0:01.5" dur="2s" agent="a">a<br/>'
        b'<span begin="2" end="3:0:1:2">b</span> <span role="x-bg"><span begin="3f">c</span></span>'
        b'<span role="x-translation">d</span></p><p agent="b" ruby="text">e</p></div></body></tt>',
    ),
    "tag": (check_timed_tag, b"\x01Pa\0\x02per\0\x09\nSail"),
    "graphics": (check_graphics, b"".join(bytes([9, n]).ljust(24, b"\1") for n in (1, 6, 24, 30))),
    "playlist": (check_playlist, b'#EXTM3U\n"a b.mp3"\nfile:///C:/a%20b.mp3\nrtp://a\n'),
    "archive": (check_archive, _zipped()),
    "deflate64": (
        check_archive,
        zipped_like_windows({"a.mp3": b"sound" * 9, "a.cdg": b"graphics"}),
    ),
    "night": (check_night, (Path(__file__).parents[2] / "tests/saved/karaoke-2.json").read_bytes()),
    "lrclib": (
        check_lrclib,
        b'[{"trackName":"a","artistName":null,"duration":9.5,"instrumental":false,'
        b'"plainLyrics":"a","syncedLyrics":"[00:01.00] a\\n[00:02.00] "}]',
    ),
}


def _fuzz(name: str, folder: Path, seconds: int) -> None:
    import atheris
    import pysubs2  # noqa: F401

    for module_name, module in list(sys.modules.items()):
        if module_name.startswith(_WATCHED):
            for value in list(vars(module).values()):
                for function in vars(value).values() if isinstance(value, type) else [value]:
                    if getattr(function, "__globals__", None) is vars(module):
                        atheris.instrument_func(function)
    inputs = 0

    def check(data: bytes) -> None:
        nonlocal inputs
        READERS[name][0](data)
        inputs += 1
        if time.process_time() > seconds:  # libFuzzer's own limit counts the wall clock.
            print(f"{name}: {inputs:,} inputs", flush=True)
            os._exit(0)

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    options = [f"-artifact_prefix={folder}-", "-max_len=2048", "-timeout=600"]
    atheris.Setup([sys.argv[0], str(folder), *options], check)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("readers", nargs="*", default=list(READERS))
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_intermixed_args()
    if given.child:
        _fuzz(given.readers[0], given.folder / given.readers[0], given.seconds)
    children = {}
    for name in given.readers:
        (corpus := given.folder / name).mkdir(parents=True, exist_ok=True)
        (corpus / "seed").write_bytes(READERS[name][1])
        command = [sys.executable, "-m", "tools", "fuzz", str(given.folder), name, "--child"]
        with corpus.with_suffix(".log").open("w") as log:
            child = subprocess.Popen([*command, f"--seconds={given.seconds}"], stderr=log)
        children[child.pid] = name, child
    failed = False
    for _ in given.readers:
        pid, status, usage = os.wait4(-1, 0)
        name, seconds = children[pid][0], usage.ru_utime + usage.ru_stime
        failed |= (broke := bool(status) or any(given.folder.glob(f"{name}-*")))
        print(f"{name}: {'BROKE' if broke else 'no fault'} in {seconds:.0f} s", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main())
