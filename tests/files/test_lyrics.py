import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep.errors import RtsepError
from rtsep.files.lyrics import (
    MAX_BYTES,
    MAX_LINES,
    Line,
    UnknownEncodingError,
    find_lyrics,
    read_lyrics,
)

CLEAN = "[ti:Café]\n[00:01.50]Déjà vu\n[00:04.00]\n[01:02.25]Encore\n"
LINES = (Line(1.5, "Déjà vu"), Line(4, ""), Line(62.25, "Encore"))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lyrics") / "song.lrc"

    def run(data, *code_page):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_lyrics(path, *code_page)

    return run


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_every_way_of_saving_reads_alike(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding)).lines == LINES


@pytest.mark.parametrize(
    "stamp",
    [
        "[1:02.5]",
        "[01:02.500]",
        "[01:02:50]",
        "[01:02,50]",
        "[01.02.50]",
        "  [ 01:02.50 ] ",
        "[0:01:02.50]",
        "\uff3b01\uff1a02.50\uff3d",
    ],
)
def test_every_way_of_typing_a_time_reads_alike(read, stamp):
    assert read(f"{stamp}la").lines == (Line(62.5, "la"),)


def test_choruses_translations_word_times_and_the_offset(read):
    lyrics = read(
        "My song\n[00:20][00:05]<00:05.00>Oh <00:05.50>yes\n[00:10]Hello\n[00:10]Hallo\n"
        "[Chorus]\n[Offset: +500]"
    )
    assert lyrics.lines == (Line(4.5, "Oh yes"), Line(9.5, "Hello\nHallo"), Line(19.5, "Oh yes"))
    assert [lyrics.index_at(seconds) for seconds in (0, 4.5, 19, 99)] == [-1, 0, 1, 2]


def test_a_code_page_is_asked_for_and_never_guessed(read):
    data = "[00:01]ok\n[00:02]Пісня".encode("cp1251")
    with pytest.raises(UnknownEncodingError, match="Line 2"):
        read(data)
    assert read(data, "cp1251").lines[1].text == "Пісня"
    assert read(CLEAN, "cp1251").lines == LINES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Just words", "No line has a time"),
        ("[00:01]a\n[00:0x]b", "Line 2 has a time"),
        ("[offset:soon]\n[00:01]a", "Line 1: the offset"),
        ("[00:01]" + "a" * 2000, "longer than"),
        ("[00:01]\n" * (MAX_LINES + 1), "limit of 10000"),
        ("\n" * (MAX_BYTES + 1), "limit of 1024 kB"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_file_and_the_cause(read, text, cause):
    with pytest.raises(RtsepError, match=rf"song\.lrc.*{cause}"):
        read(text)


@pytest.mark.parametrize("name", ["A.b.stem.LRC", "a.b.lrc", "A.b.stem.mp4.lrc"])
def test_lyrics_are_found_beside_the_song(tmp_path, name):
    (tmp_path / "A.lrc").touch()
    assert find_lyrics(tmp_path / "A.b.stem.mp4") is None
    (tmp_path / name).touch()
    assert find_lyrics(tmp_path / "A.b.stem.mp4") == tmp_path / name


@settings(max_examples=300)
@given(
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    cuts=st.lists(
        st.tuples(
            st.integers(0, 120),
            st.integers(0, 6),
            st.binary(max_size=4) | st.text("[]<>:.,-09٣²\n", max_size=9).map(str.encode),
        ),
        max_size=5,
    ),
)
def test_a_damaged_file_is_read_in_order_or_refused_in_one_line(read, encoding, cuts):
    data = bytearray(f"[offset:20]\n{CLEAN}".encode(encoding))
    for start, length, other in cuts:
        data[start : start + length] = other
    try:
        times = [line.seconds for line in read(bytes(data)).lines]
    except RtsepError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert times == sorted(times) != []
