import io
import zlib
from pathlib import Path

import mutagen
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from mutagen import id3

from rtsep.files.changes import Change
from rtsep.files.code_pages import decode_names
from rtsep.files.companions import copy_companions
from rtsep.files.reading import AudioFile
from rtsep.files.tags import read_own_tags
from rtsep.music.keys import transposed_key
from tests.files.media import NOISE, PICTURE, RATE, ffmpeg, read, save

WORDS, TIMED = "Paper boats\nOn the canal", [("Paper boats", 600), ("On the canal", 2400)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tagged(*frames, version=4):
    ffmpeg(f"{NOISE} in.mp3")
    tag = id3.ID3("in.mp3")
    for frame in frames:
        tag.add(frame)
    tag.save(v2_version=version)
    return "in.mp3"


def song(version=4):
    return tagged(
        id3.TIT2(encoding=3, text="Пісня"),
        id3.TPE1(encoding=3, text=["A", "B"]),
        id3.USLT(encoding=3, lang="fra", text=WORDS),
        id3.SYLT(encoding=3, lang="fra", format=2, type=1, text=TIMED),
        id3.COMM(encoding=3, lang="eng", text="For the second set"),
        id3.TKEY(text="Am"),
        id3.TBPM(text="120"),
        id3.TLEN(text="3000"),
        id3.POPM(email="me", rating=200),
        id3.TXXX(desc="MusicBrainz Album Id", text="1-2"),
        id3.TXXX(desc="replaygain_track_gain", text="-7 dB"),
        id3.RVA2(desc="track", channel=1, gain=-7, peak=1),
        id3.CHAP(
            element_id="c", start_time=1200, end_time=3000, sub_frames=[id3.TIT2(text="Verse")]
        ),
        version=version,
    )


def tags_of(path):
    with AudioFile(Path(path)) as file:
        return file.tags


@pytest.mark.parametrize(("suffix", "version"), [("mp3", 3), ("mp3", 4), ("wav", 4), ("aiff", 3)])
def test_id3_frames_stay_as_they_are(suffix, version):
    assert save(song(version), f"out.{suffix}") == []
    old, new = (mutagen.File(name).tags for name in ("in.mp3", f"out.{suffix}"))
    stale = {"TSSE", "RVA2:track", "TXXX:replaygain_track_gain"}
    assert new.version == old.version
    assert {name: frame for name, frame in new.items() if name[:4] not in ("CHAP", "CTOC")} == {
        name: frame for name, frame in old.items() if name not in stale and name[:4] != "CHAP"
    }
    assert len(read(f"out.{suffix}")[0]) == 3 * RATE


def test_key_tempo_length_and_times_follow_a_change():
    save(song(), "out.mp3", semitones=2, tempo=1.2)
    tag = id3.ID3("out.mp3")
    assert [str(tag[name]) for name in ("TKEY", "TBPM", "TLEN")] == ["Bm", "144", "2500"]
    assert tag["SYLT::fra"].text == [("Paper boats", 500), ("On the canal", 2000)]
    assert [(c.start_time, str(c.sub_frames["TIT2"])) for c in tag.getall("CHAP")] == [
        (1000, "Verse")
    ]


def test_a_span_keeps_its_own_lyrics_and_chapters():
    save(song(), "out.mp3", span=(2, 3))
    tags = tags_of("out.mp3")
    assert (tags.timed_lyrics, tags.chapters) == ([(0.4, "On the canal")], [(0, 1, "Verse")])


@pytest.mark.parametrize("suffix", ["flac", "ogg", "opus", "m4a", "mka", "aac"])
def test_tags_cross_to_another_format_and_back(suffix):
    assert save(song(), f"out.{suffix}", semitones=2, tempo=1.2) == []
    if suffix in ("flac", "ogg", "opus"):
        tag = mutagen.File(f"out.{suffix}")
        assert [tag[name] for name in ("lyrics", "bpm", "initialkey")] == [[WORDS], ["144"], ["Bm"]]
        assert tag["syncedlyrics"] == ["[00:00.50]Paper boats\n[00:02.00]On the canal"]
    if suffix == "m4a":
        tag = mutagen.File("out.m4a")
        assert (tag["©lyr"], tag["©cmt"], tag["tmpo"]) == ([WORDS], ["For the second set"], [144])
        assert tag["----:com.apple.iTunes:initialkey"] == [b"Bm"]
    save(f"out.{suffix}", "back.mp3")
    tag = id3.ID3("back.mp3")
    assert [str(tag.getall(name)[0]) for name in ("TIT2", "USLT", "COMM", "TKEY", "TBPM")] == [
        *("Пісня", WORDS, "For the second set", "Bm", "144")
    ]
    assert [(round(c.start_seconds, 1), c.title) for c in tags_of("back.mp3").chapters[-1:]] == [
        (1, "Verse")
    ]
    assert "replaygain" not in str(list(tag)).lower()


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [("gif", suffix) for suffix in ("flac", "m4a", "aiff", "mkv", "mov", "webm")]
    + [("png", suffix) for suffix in ("m4a", "wav", "ogg")],
)
def test_a_cover_is_converted_or_dropped_with_a_note(kind, suffix):
    ffmpeg(f"{PICTURE} -frames:v 1 cover.{kind}")
    image = Path(f"cover.{kind}").read_bytes()
    notes = save(tagged(id3.APIC(mime="image/jpeg", type=3, data=image)), f"out.{suffix}")
    if suffix in ("mov", "webm"):
        assert notes == [f"The .{suffix} file was saved without a cover."]
    else:
        raw = "-map 0:v -f rawvideo -pix_fmt rgb24 -"
        assert ffmpeg(f"-i out.{suffix} {raw}") == ffmpeg(f"-i cover.{kind} {raw}")
        assert not notes
        assert kind != "png" or tags_of(f"out.{suffix}").cover.image == image


def test_a_broken_cover_blocks_nothing():
    source = tagged(id3.APIC(mime="image/png", type=3, data=b"\x89PNG and no more"))
    assert save(source, "out.flac") == ["The .flac file was saved without a cover."]
    assert soundfile.info("out.flac").frames == 3 * RATE


@pytest.mark.parametrize(
    ("title", "page"),
    [("Été à Orléans", "latin-1"), ("Катюша", "cp1251"), ("月亮代表我的心", "gbk")],
)
def test_an_old_tag_keeps_its_letters(title, page):
    ffmpeg(f"{NOISE} -id3v2_version 0 in.mp3")
    with open("in.mp3", "ab") as file:
        file.write(b"TAG" + title.encode(page).ljust(124, b"\0") + b"\x11")
    for target in ("out.mp3", "out.flac"):
        save("in.mp3", target)
        tag = mutagen.File(target, easy=True)
        assert (tag["title"], tag["genre"]) == ([title], ["Rock"])


@pytest.mark.parametrize("text", ["Ação", "Größe", "Þú ert ætíð", "à é", "ÉTÉ", "Hääyö", "“Don’t”"])  # noqa: RUF001
def test_western_words_are_not_taken_for_cyrillic(text):
    assert decode_names(text.encode("cp1252")) == text


def test_a_broadcast_wav_keeps_its_place_on_the_timeline():
    ffmpeg(f"{NOISE} -write_bext 1 -metadata time_reference=441000 -rf64 always in.wav")
    assert save("in.wav", "out.wav") == []
    data = Path("out.wav").read_bytes()
    assert int.from_bytes(data[data.index(b"bext") + 8 + 338 :][:8], "little") == 441000
    assert int.from_bytes(data[4:8], "little") == len(data) - 8


@pytest.mark.parametrize(
    "tag",
    [
        b"ID3\2\0\0\0\0\0\x0bTT2\0\0\5\0Caf\xe9",
        b"ID3\3\0\x80\0\0\0\x16TIT2\0\0\0\x0b\0\0\1\xff\0\xfeC\0a\0f\0\xe9\0",
        b"ID3\3\0\x40\0\0\0\x19\0\0\0\6\0\0\0\0\0\0TIT2\0\0\0\5\0\0\0Caf\xe9",
        b"ID3\4\0\0\0\0\0\x1bTIT2\0\0\0\x11\0\x09\0\0\0\5" + zlib.compress(b"\0Caf\xe9"),
    ],
    ids=["version 2", "unsynchronised", "extended", "compressed"],
)
def test_each_way_to_pack_id3_is_read(tag):
    assert read_own_tags(io.BytesIO(tag)).text == {"title": "Café"}


@given(
    st.sampled_from([b"TKEY", b"TBPM", b"COMM", b"SYLT", b"APIC", b"TXXX"]),
    st.binary(max_size=40),
    st.integers(0, 255),
)
def test_a_damaged_frame_raises_nothing(name, body, flags):
    frame = name + len(body).to_bytes(4) + bytes([0, flags]) + body
    tags = read_own_tags(io.BytesIO(b"ID3\4\0\0" + len(frame).to_bytes(4) + frame))
    assert len(tags.after(Change(1, 1.1), 1).id3_tag.frames) <= 1


@pytest.mark.parametrize(
    ("key", "semitones", "result"),
    [
        ("C", -2, "Bb"),
        ("Bbm", 3, "C#m"),
        ("f♯ minor", 1, "g minor"),
        ("8A", 2, "10A"),
        ("08B", 1, "03B"),
        ("1m", -1, "6m"),
        ("Am", 0.5, None),
        ("dorian", 1, None),
    ],
)
def test_a_key_is_transposed_in_its_own_notation(key, semitones, result):
    assert transposed_key(key, semitones) == result


def test_companions_are_copied_in_time_and_replace_nothing_unasked():
    Path("song.LRC").write_text("[00:04.00]Paper boats\n")
    Path("song.cdg").write_bytes((b"\x09\x06" + bytes(22) + bytes(24 * 299)) * 2)

    def copy(saved, tempo, force=False):
        return copy_companions(Path("song.mp3"), Path(saved), Change(tempo=tempo), force=force)

    assert copy("new.mp3", 0.5) == ([Path("new.lrc"), Path("new.cdg")], [])
    assert Path("new.lrc").read_text() == "[00:08.00]Paper boats\n"
    assert Path("new.cdg").read_bytes().rindex(b"\x09\x06") == 24 * 600
    assert copy("new.mp3", 0.5) == ([], [])
    assert (
        copy("new.mp3", 1)[1][0] == "song.LRC was not copied: new.lrc already exists, and differs."
    )
    assert len(copy("new.mp3", 1, force=True)[0]) == 2
    assert "song.cdg was not copied" in copy("song.flac", 0.5, force=True)[1][-1]
