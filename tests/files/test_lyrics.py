import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep.errors import RtsepError
from rtsep.files.lyrics import (
    Line,
    Note,
    find_lyrics,
    parse_lyrics,
    read_lyrics,
    retimed,
    to_lrc,
)
from rtsep.files.lyrics.cdg import commands_of
from rtsep.files.lyrics.reading import from_timed_tag
from rtsep.files.lyrics.text import MAX_BYTES
from rtsep.files.lyrics.words import MAX_LINES
from tools.checks.fuzz import check_lyrics

CLEAN = "[ti:Café]\n[00:01.50]Déjà vu\n[00:04.00]\n[01:02.25]Encore\n"
LINES = (Line(1.5, 4, "Déjà vu"), Line(62.25, 64.65, "Encore"))
WORDS = (
    "[00:01.00]<00:01.00>Pa<00:01.20>per <00:01.50>boats<00:02.00>\n[00:04.00]<00:04.00>Sail<00:05>"
)
SRT = (
    "1\n00:00:01,000 --> 00:00:02,000\n<i>♪ Paper</i>\nboats ♪\n\n"
    "2\n00:00:04,000 --> 00:00:05,000\n{\\an8}Sail\n"
)
VTT = (
    "WEBVTT\n\nNOTE ok\n\n00:01.000 --> 00:02.000 align:start\nPaper<00:01.500><c> boats</c>\n\n"
    "last\n00:04.000 --> 00:05.000\n<00:04.000>Sail\n"
)
ULTRASTAR = (
    "#TITLE:Boats\n#MP3:a.mp3\n#BPM:150,0\n#GAP:1000\n: 0 2 0 Pa\n: 2 2 2 per\n* 5 3 -1  boa\n"
    ": 8 2 4 ~ts\n- 12\nF 30 10 0 Sail\nE\n: 99 1 1 never"
)
ASS = (
    "[Script Info]\nScriptType: v4.00+\n\n[Events]\n"
    "Dialogue: 0,0:00:01.00,0:00:02.00,Default,,0,0,0,,{\\an8\\k20}Pa{\\kf30}per {\\K50}boats\n"
    "Comment: 0,0:00:02.00,0:00:03.00,Default,,0,0,0,,never\n"
    "Dialogue: 0,0:00:03.50,0:00:05.00,Default,,0,0,0,,{\\k50}{\\k100}Sail\n"
)
TTML = (
    '<tt xmlns="http://www.w3.org/ns/ttml"><body><div>\n<p begin="00:01.000" end="2.0">'
    '<span begin="1.0" end="1.5">Paper</span>\n  <span begin="1500ms" end="2s">boats</span></p>\n'
    '<p begin="0:00:04" end="5"><span begin="4" dur="1s">Sail</span></p></div></body></tt>'
)
FORMATS = {"lrc": WORDS, "srt": SRT, "vtt": VTT, "ultrastar": ULTRASTAR, "ass": ASS, "ttml": TTML}


def starts(lines):
    return [(line.seconds, line.text) for line in lines]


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
    assert starts(read(f"{stamp}la").lines) == [(62.5, "la")]


def test_choruses_translations_word_times_and_the_offset(read):
    lyrics = read(
        "My song\n[00:20][00:05]<00:05.00>Oh <00:05.50>yes\n[00:10]Hello\n[00:10]Hallo\n"
        "[Chorus]\n[Offset: +500]"
    )
    assert starts(lyrics.lines) == [(4.5, "Oh yes"), (9.5, "Hello\nHallo"), (19.5, "Oh yes")]
    assert starts(lyrics.lines[2].words) == [(19.5, "Oh"), (20, "yes")]
    assert [lyrics.index_at(seconds) for seconds in (0, 4.5, 19, 99)] == [-1, 0, 1, 2]


@pytest.mark.parametrize(
    ("page", "first", "second"),
    [
        ("gbk", "纸船在河上", "慢慢地漂向远方"),
        ("big5", "紙船在河上", "慢慢地漂向遠方"),
        ("cp932", "紙の船が川を", "ゆっくり流れていく"),
        ("cp949", "종이배가 강 위에", "천천히 흘러간다"),
        ("cp1251", "Бумажный кораблик плывёт по реке", "и ветер несёт лодку к морю"),
        ("cp1252", "El barco de papel se fue mañana", "¿Dónde está mi corazón?"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_named(read, page, first, second):
    lyrics = read(f"[00:01.00]{first}\n[00:04.00]{second}\n".encode(page))
    assert lyrics.rows == (first, second)
    assert lyrics.guessed_encoding in lyrics.remarks[0]


def test_a_chosen_code_page_overrules_the_guess_but_not_unicode(read):
    lyrics = read("[00:01]ok\n[00:02]Пісня".encode("cp1251"), "cp1251")
    assert (lyrics.rows[1], lyrics.remarks) == ("Пісня", ())
    assert read(CLEAN, "cp1251").lines == LINES
    with pytest.raises(RtsepError, match="Unknown encoding 'hex'"):
        read(CLEAN.encode("cp1252"), "hex")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[ti:Nothing]\n", "no words"),
        ("#TITLE:a\n#BPM:fast\n: 0 1 0 la", "#BPM:300"),
        ("[00:01]\n" * (MAX_LINES + 1), "limit of 10000"),
        ("\n" * (MAX_BYTES + 1), "limit of 1 MB"),
    ],
    ids=range(4),
)
def test_a_refusal_names_the_file_and_the_cause(read, text, cause):
    with pytest.raises(RtsepError, match=rf"song\.lrc.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "name",
    ["A.b.stem.LRC", "a.b.lrc", "A.b.stem.mp4.lrc", "a.b.elrc", "a.b.TTML", "A.b.stem.en-GB.vtt"],
)
def test_lyrics_are_found_beside_the_song(tmp_path, name):
    (tmp_path / "A.lrc").touch()
    assert find_lyrics(tmp_path / "A.b.stem.mp4") is None
    (tmp_path / name).touch()
    assert find_lyrics(tmp_path / "A.b.stem.mp4") == tmp_path / name


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_lines_and_words(read, kind):
    lyrics = read(FORMATS[kind])
    assert [(n.seconds, n.end, n.text) for n in lyrics.lines] == [
        (1, 2, "Paper boats"),
        (4, 5, "Sail"),
    ]
    assert starts(lyrics.lines[0].words) == (
        [] if kind == "srt" else [(1, "Paper"), (1.5, "boats")]
    )
    assert lyrics.remarks == ()
    assert parse_lyrics(to_lrc(lyrics, "A [title]")).lines == lyrics.lines


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", FORMATS)
def test_retiming_scales_the_times_and_keeps_the_rest(read, kind, encoding):
    text = FORMATS[kind].replace("♪", "").replace("Sail", "Sàil").replace("\n", "\r\n")
    data = retimed(text.encode(encoding), ".txt", 0.5, 2, "néw.flac", "cp1252")
    lyrics = read(data, "cp1252")
    assert [(n.seconds, n.end, n.text) for n in lyrics.lines] == [
        (2, 4, "Paper boats"),
        (8, 10, "Sàil"),
    ]
    assert data.decode(encoding).count("\r\n") == text.count("\r\n")
    if kind == "ultrastar":
        assert lyrics.melody[0] == Note(2, 2.4, 62)
        assert "#MP3:néw.flac" in data.decode(encoding)


def test_retiming_scales_an_offset_too():
    data = retimed(b"[offset:500]\n[length: 01:00]\n[00:10]la", ".lrc", 1.25)
    assert data == b"[offset:+400]\n[length:00:48.00]\n[00:08.00]la"


def test_faster_graphics_lose_no_command():
    packets = [bytes([9, 6, 0, 0, n]).ljust(24, b"\0") for n in range(4)]
    data = b"".join([*packets[:3], bytes(24 * 297), packets[3], bytes(24 * 299)])
    faster = retimed(data, ".CDG", 1.5)
    places, commands = commands_of(faster)
    assert (places.tolist(), commands.tobytes()) == ([0, 1, 2, 200], b"".join(packets))
    assert len(faster) == 400 * 24


@pytest.mark.parametrize(
    ("odd", "skipped"),
    [
        ("[00:00.00-1]Words by nobody", True),
        ("[1. Verse]", False),
        ("[offset:0.0]", False),
        ("[offset:soon]", True),
        (f"[about:{'x' * 3000}]", False),
        (f"[00:00]{'x' * 3000}", True),
        ("[00:0x]b", True),
    ],
    ids=range(7),
)
def test_one_odd_line_never_costs_the_file(read, odd, skipped):
    lyrics = read(f"{odd}\n[by:nobody][00:00.50]Intro\n[00:01.00]Paper boats\n")
    assert starts(lyrics.lines) == [(0.5, "Intro"), (1, "Paper boats")]
    assert [remark[:15] for remark in lyrics.remarks] == ["Skipped line 1:"] * skipped


def test_odd_lines_of_the_other_formats_are_skipped_and_named(read):
    lyrics = read(SRT.replace("00:00:01,000", "soon"))
    assert (lyrics.rows, lyrics.remarks[0][:15]) == (("Sail",), "Skipped line 2:")
    lyrics = read(ULTRASTAR.replace(": 2 2 2", ": 2 x 2"))
    assert (lyrics.rows, lyrics.remarks[0][:15]) == (("Pa boats", "Sail"), "Skipped line 6:")
    lyrics = read("[00:01]Пісня моя\n[00:02]a".encode() + b"\xff", "utf-8")
    assert (lyrics.rows[0], lyrics.remarks) == ("Пісня моя", ("Some of its letters are damaged.",))


def test_ultrastar_gives_the_melody_duets_and_relative_beats(read):
    assert read(ULTRASTAR).melody == (
        Note(1, 1.2, 60),
        Note(1.2, 1.4, 62),
        Note(1.5, 1.8, 59, golden=True),
        Note(1.8, 2, 64),
    )
    duet = read(
        "#BPM:150\n#RELATIVE:YES\nP1\n: 0 5 0 One\n- 8 20\n: 0 5 0 Both\n"
        "P 2\n: 10 5 0 Two\n- 15 20\n: 0 5 4 Both"
    )
    assert [(n.seconds, n.text, n.part) for n in duet.lines] == [
        (0, "One", 1),
        (1, "Two", 2),
        (2, "Both", 0),
    ]
    assert read("#ENCODING:CP1250\n#BPM:150\n: 0 5 0 Łza".encode("cp1250")).rows == ("Łza",)


def test_spaces_that_an_editor_added_and_colour_codes_are_not_words(read):
    assert read(ULTRASTAR.replace("\n", " \t\n") + " ").rows == ("Paper boats", "Sail")
    assert read("#BPM:150\n: 0 1 0 Pa\n: 1 1 0 per \n: 2 1 0 boats ").rows == ("Paper boats",)
    assert read("\x1b[32mPaper\x1b[0m").rows == ("Paper",)


def test_plain_text_keeps_its_lines_and_drops_headings(read):
    lyrics = read("[Verse 1]\nPaper \x1b boats\n\nChorus:\n<b>Sail</b> on\n")
    assert (lyrics.lines, lyrics.untimed) == ((), ("Paper boats", "<b>Sail</b> on"))


def test_a_timed_tag_holds_lines_or_syllables():
    assert starts(from_timed_tag([(1, "Paper boats"), (4, "Sail")]).lines) == [
        (1, "Paper boats"),
        (4, "Sail"),
    ]
    lyrics = from_timed_tag([(1, "Pa"), (1.2, "per"), (1.5, " boats"), (4, "\nSail")])
    assert starts(lyrics.lines[0].words) == [(1, "Paper"), (1.5, "boats")]
    assert lyrics.rows == ("Paper boats", "Sail")


def test_letters_light_up_as_they_are_sung(read):
    line = read(ULTRASTAR).lines[0]
    lit = [line.sung_at(seconds) for seconds in (0.9, 1.1, 1.45, 1.65, 3)]
    assert lit == pytest.approx([0, 1, 6, 7.5, 11])
    assert starts(read("[00:01]<00:01>小船<00:02>走<00:03>").lines[0].words) == [
        (1, "小"),
        (1.5, "船"),
        (2, "走"),
    ]


@settings(max_examples=400)
@given(
    kind=st.sampled_from(sorted(FORMATS)),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    cuts=st.lists(
        st.tuples(
            st.integers(0, 200),
            st.integers(0, 6),
            st.binary(max_size=4) | st.text("[]<>:.,-09٣²~ \n", max_size=9).map(str.encode),
        ),
        max_size=5,
    ),
)
def test_a_damaged_file_is_read_in_order_or_refused_in_one_line(kind, encoding, cuts):
    data = bytearray(FORMATS[kind].encode(encoding))
    for start, length, other in cuts:
        data[start : start + length] = other
    check_lyrics(bytes(data))


def test_an_ultrastar_file_whose_only_note_is_damaged_names_that_line():
    with pytest.raises(RtsepError, match=r"no words.*line 4"):
        parse_lyrics("#TITLE:a\n#BPM:100\n#GAP:0\n: x\n")
