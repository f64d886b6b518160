import zipfile
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.changes import Change
from rtsep.files.companions import copy_companions
from rtsep.files.playlists import read_playlist
from rtsep.files.stemsets import open_input
from rtsep.karaoke import songbook
from rtsep.karaoke.belongings import find_belongings
from tests.files.media import ffmpeg
from tests.karaoke.material import COLOURS, TUNE, disc, sung
from tools.checks.fuzz import READERS, zipped_like_windows

RATE = 8000
VOICE, BAND = sung(TUNE, RATE, seconds=1), sung(TUNE, RATE, -5, seconds=1)
SHEET = "#TITLE:Boats\n#ARTIST:Åsa\n#MP3:AUDIO.wav\n#BPM:150\n{}: 0 2 0 Pa\n: 2 2 2 per\nE"


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    for module in ("rtsep.files.bundles", "rtsep.karaoke.songbook"):
        monkeypatch.setattr(f"{module}.cache_folder", lambda: folder)


def song(path, audio=VOICE + BAND, **tags):
    path.parent.mkdir(parents=True, exist_ok=True)
    with soundfile.SoundFile(path, "w", RATE, 1) as file:
        for name, value in tags.items():
            setattr(file, name, value)
        file.write(audio)
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_the_most_finely_timed_words_win_and_unreadable_ones_are_named(tmp_path):
    path = song(tmp_path / "audio.wav")
    (tmp_path / "audio.txt").write_text("Plain")
    assert find_belongings(path).lyrics.untimed == ("Plain",)
    (tmp_path / "audio.SRT").write_text("00:00:01,000 --> 00:00:02,000\nLines")
    assert find_belongings(path).lyrics.rows == ("Lines",)
    (tmp_path / "song.txt").write_text(SHEET.format(""), "utf-8")
    (tmp_path / "audio.lrc").write_bytes("[00:01]<00:01>Пісня".encode("cp1251"))
    found = find_belongings(path)
    assert (found.title, found.artist, len(found.lyrics.melody)) == ("Boats", "Åsa", 2)
    assert found.needs_encoding
    assert "audio.lrc" in found.lyrics.remarks[0]
    found = find_belongings(path, "cp1251")
    assert (found.lyrics.rows, len(found.lyrics.melody)) == (("Пісня",), 2)


def test_words_come_from_the_tags(tmp_path):
    with av.open(str(tmp_path / "a.flac"), "w") as container:
        container.metadata["LYRICS"] = "[00:00.50]Paper boats"
        stream = container.add_stream("flac", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(VOICE[None], "flt", "mono")
        frame.sample_rate = RATE
        container.mux([*stream.encode(frame), *stream.encode()])
    line = find_belongings(tmp_path / "a.flac").lyrics.lines[0]
    assert (line.seconds, line.text) == (0.5, "Paper boats")


def test_an_ultrastar_file_plays_its_instrumental_and_nothing_outside_its_folder(tmp_path):
    song(tmp_path / "in" / "audio.wav")
    song(tmp_path / "in" / "band.wav", BAND)
    sheet = tmp_path / "in" / "song.txt"
    sheet.write_text(SHEET.format("#INSTRUMENTAL:band.wav\n"), "utf-8")
    with open_input(sheet) as file:
        parts = {p.name: p.tape.read(0, RATE)[:, 0] for p in file.plan(Settings()).split.parts}
        assert np.abs(next(file.blocks())[:RATE, 0] - VOICE - BAND).max() < 1e-3
    assert np.abs(parts["backing"] - BAND).max() < 1e-3
    assert np.abs(parts["vocals"] - VOICE).max() < 1e-3
    for name in ("../out.wav", str(song(tmp_path / "out.wav"))):
        sheet.write_text(f"#MP3:{name}\n#BPM:100\n")
        with pytest.raises(RtsepError, match="not in the same folder"):
            open_input(sheet)


def test_a_zipped_disc_opens_and_its_names_choose_no_path(tmp_path):
    sound, graphics = song(tmp_path / "a.wav").read_bytes(), disc((0, *COLOURS))
    members = {"../x.WAV": sound, "../x.CDG": graphics, "__MACOSX/._x.CDG": b""}
    found = find_belongings(zipped(tmp_path / "SC1-04 - Åsa - Boats.zip", members))
    assert (found.title, found.artist, found.graphics.read_bytes()) == ("Boats", "Åsa", graphics)
    assert not list(tmp_path.parent.glob("x.*"))
    with pytest.raises(RtsepError, match=r"b\.zip.*not one song"):
        open_input(zipped(tmp_path / "b.zip", {"a.wav": sound}))
    (tmp_path / "a.cdg").write_bytes(graphics)
    assert find_belongings(tmp_path / "a.cdg").graphics == tmp_path / "a.cdg"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_playlist_finds_its_songs_from_any_system(tmp_path, encoding):
    path = song(tmp_path / "Pop" / "Été 1.wav")
    rows = ["#EXTM3U", "Pop/Été 1.wav", r"Pop\Été 1.wav", r"D:\Music\Pop\Été 1.wav", path.as_uri()]
    rows += ["gone.mp3", "rtsp://radio.invalid/a"]
    (tmp_path / "a.m3u").write_bytes("\r\n".join(rows).encode(encoding))
    songs, remarks = read_playlist(tmp_path / "a.m3u")
    assert songs == [path] * 4
    assert sorted(remark[:15] for remark in remarks) == ["Skipped line 6:", "Skipped line 7:"]


def test_songs_are_found_by_any_words_and_read_only_once(tmp_path):
    song(tmp_path / "a" / "01.flac", title="Don't Stop", artist="Beyoncé & Co")
    song(tmp_path / "Åsa - Rivers.wav")
    song(tmp_path / "b" / "audio.wav")
    (tmp_path / "b" / "song.txt").write_text(SHEET.format(""), "utf-8")
    zipped(tmp_path / "photos.zip", {"a.jpg": b""})
    (tmp_path / "broken.mp3").write_bytes(b"no")
    *_, (book, share) = songbook.scan([tmp_path])
    assert ([each.title for each in book.search("")], share) == (
        ["Boats", "Rivers", "Don't Stop"],
        1,
    )
    assert [each.title for each in book.search("dont BEYONCE and")] == ["Don't Stop"]
    assert [Path(each.path).name for each in book.search("asa boa")] == ["song.txt"]
    song(tmp_path / "New.wav")
    (tmp_path / "Åsa - Rivers.wav").unlink()
    opened = []

    def call(work, first, *rest):
        opened.extend(each.title for each in first if work is songbook.with_tags)
        return work(first, *rest)

    books = [len(book) for book, _ in songbook.scan([tmp_path], call)]
    assert (books[0], books[-1], opened) == (3, 3, ["New"])


def test_the_list_has_lengths_marks_and_covers_and_none_of_our_recordings(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_music_dir", lambda: tmp_path)
    for name in ("rtsep/take.wav", "moved/backing.wav", "moved/microphone.wav", "b/audio.wav"):
        song(tmp_path / name)
    for name in (
        "Bare.wav",
        "Worded.wav",
        "Stems/vocals.wav",
        "Stems/drums.wav",
        "Stems/other.wav",
    ):
        song(tmp_path / name)
    (tmp_path / "worded.en.vtt").touch()
    (tmp_path / "b" / "song.txt").write_text(SHEET.format("#START:0.25\n#COVER:c.jpg\n"), "utf-8")
    (tmp_path / "b" / "c.jpg").write_bytes(b"own")
    (tmp_path / "Folder.JPG").write_bytes(b"shared")
    zipped(tmp_path / "Disc.zip", {"a.mp3": b"", "a.cdg": bytes(24 * 600)})

    def marks():
        *_, (book, _) = songbook.scan([tmp_path])
        return {s.title: (s.seconds, s.has_words, s.has_notes) for s in book.listings}

    assert marks() == {
        "Bare": (1, False, False),
        "Boats": (0.75, True, True),
        "Disc": (2, True, False),
        "Stems": (1, False, False),
        "Worded": (1, True, False),
    }
    (tmp_path / "Bare.lrc").touch()
    assert marks()["Bare"] == (1, True, False)
    covers = [songbook.cover_of(tmp_path / name) for name in ("b/song.txt", "Bare.wav", "Stems")]
    assert covers == [b"own", b"shared", b""]


@pytest.mark.parametrize("reader", ["playlist", "archive", "deflate64", "night", "lrclib", "tag"])
@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 220), st.integers(0, 3), st.binary(max_size=3)), max_size=4)
)
def test_a_damaged_file_is_read_or_refused(reader, cuts):
    check, data = READERS[reader][0], bytearray(READERS[reader][1])
    for start, length, other in cuts:
        data[start : start + length] = other
    check(bytes(data))


@pytest.mark.parametrize("code_page", [None, "cp1250"])
def test_the_name_of_its_sound_tells_an_ultrastar_files_code_page(tmp_path, code_page):
    sound = song(tmp_path / "Łódka.wav")
    text = "#TITLE:Łódka\n#MP3:Łódka.wav\n#BPM:150\n: 0 4 0 Łód\n: 5 4 2 ka\n: 10 8 4  płynie"
    (tmp_path / "song.txt").write_bytes(text.encode("cp1250"))
    for path in (tmp_path / "song.txt", sound):
        found = find_belongings(path, code_page)
        assert (found.title, found.lyrics.rows) == ("Łódka", ("Łódka płynie",))
    copies, notes = copy_companions(sound, tmp_path / "out" / "Żółć.wav", Change(), force=False)
    song(tmp_path / "out" / "Żółć.wav")
    assert (find_belongings(copies[0]).lyrics.rows, notes) == (("Łódka płynie",), [])


def test_an_archive_opens_as_windows_packs_it(tmp_path):
    sound, graphics = song(tmp_path / "a.wav").read_bytes(), disc((0, *COLOURS), (300, *COLOURS))
    data = zipped_like_windows({"a.wav": sound, "a.cdg": graphics})
    (tmp_path / "a.zip").write_bytes(data)
    assert find_belongings(tmp_path / "a.zip").graphics.read_bytes() == graphics
    (tmp_path / "b.zip").write_bytes(data[:200] + bytes(8) + data[208:])
    with pytest.raises(RtsepError, match="damaged"):
        open_input(tmp_path / "b.zip")


def test_a_playlist_ignores_letter_case_and_composition(tmp_path):
    paths = [song(tmp_path / "Pop" / name) for name in ("Paper Boats.wav", "E\u0301te\u0301.wav")]
    (tmp_path / "a.m3u8").write_text("D:\\Music\\POP\\paper boats.WAV\npop/Été.wav", "utf-8")
    songs, remarks = read_playlist(tmp_path / "a.m3u8")
    assert [found.samefile(path) for found, path in zip(songs, paths, strict=True)] == [True] * 2
    assert remarks == ()


@pytest.mark.parametrize(
    ("suffix", "codec"), [("mkv", "copy"), ("mkv", "srt"), ("mp4", "mov_text")]
)
def test_words_come_from_a_subtitle_track(tmp_path, monkeypatch, suffix, codec):
    monkeypatch.chdir(tmp_path)
    song(tmp_path / "in.wav", np.tile(VOICE, 4))
    Path("words.ass").write_text(
        "[Script Info]\nScriptType: v4.00+\n\n[Events]\n"
        "Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
        "Dialogue: 0,0:00:01.00,0:00:03.00,Default,,0,0,0,,{\\k50}Pa{\\k50}per, {\\k100}boats\n"
    )
    ffmpeg(f"-i in.wav -i words.ass -c:a alac -c:s {codec} a.{suffix}")
    (line,) = find_belongings(tmp_path / f"a.{suffix}").lyrics.lines
    assert (line.seconds, line.end, line.text) == (1, 3, "Paper, boats")
    assert [each.seconds for each in line.syllables] == ([1, 1.5, 2] if codec == "copy" else [])


def test_a_midi_file_is_named_as_one(tmp_path):
    (tmp_path / "a.kar").write_bytes(b"MThd\0\0\0\6\0\0\0\1\0\x60MTrk\0\0\0\4\0\xff\x2f\0")
    with pytest.raises(RtsepError, match=r"MIDI file.*no recorded sound"):
        open_input(tmp_path / "a.kar")
