"""Words as other programs write them."""

import math

import pytest

from rtsep.errors import RtsepError
from rtsep.files.lyrics import parse_lyrics, read_lyrics, retimed, to_lrc
from rtsep.files.lyrics.reading import decode_lyrics
from rtsep.files.lyrics.ultrastar import header_of, span_of
from rtsep.files.lyrics.words import BACKING

HEAD = "#TITLE:Boats\n#BPM:150\n#GAP:1000\n"
FIRST = ": 0 4 0 Pa\n: 5 4 2 per\n: 10 8 4  boats\n"
SECOND = ": 30 4 0 On\n: 35 4 2  the\n: 40 8 4  canal\n"
OTHER = ": 10 4 7 Row\n: 20 8 9  home\n"


def parts(text):
    return [(line.seconds, line.text, line.part) for line in parse_lyrics(text).lines]


def event(start, end, text, kind="Dialogue", actor="", effect=""):
    return f"{kind}: 0,0:00:{start:05.2f},0:00:{end:05.2f},Default,{actor},0,0,0,{effect},{text}\n"


def ttml(paragraphs):
    spaces = 'xmlns="http://www.w3.org/ns/ttml" xmlns:m="http://www.w3.org/ns/ttml#metadata"'
    return f"<tt {spaces}><body><div>{paragraphs}</div></body></tt>"


@pytest.mark.parametrize("names", ["#P1:Ann\n#P2:Bo\n", ""])
@pytest.mark.parametrize("pause", ["", "- 50\n"])
def test_an_unmarked_duet_changes_part_where_the_beats_go_back(names, pause):
    text = f"{HEAD}{names}{FIRST}- 22\n{SECOND}{pause}{OTHER}E"
    assert parts(text) == [(1, "Paper boats", 1), (2, "Row home", 2), (4, "On the canal", 1)]


@pytest.mark.parametrize("typo", [": 3 4 2  the", ": 350 4 2  the"])
def test_one_mistyped_beat_makes_no_duet(typo):
    text = f"{HEAD}{FIRST}- 22\n{SECOND.replace(': 35 4 2  the', typo)}: 50 4 0  now"
    assert {part for *_, part in parts(text)} == {0}


def test_parts_that_start_together_keep_their_own_syllables():
    lyrics = parse_lyrics(f"{HEAD}P1\n{FIRST}P2\n: 0 4 7 Row\n: 20 20 9  home\n")
    assert [(line.text, line.part, line.end) for line in lyrics.lines] == [
        ("Paper boats", 1, 2.8),
        ("Row home", 2, 5),
    ]
    assert parse_lyrics(to_lrc(lyrics)).lines == lyrics.lines


def test_further_voices_have_parts_of_their_own():
    voices = [f"P{n}\n: {10 * n} 4 0 Voice{n}\n" for n in (1, 2, 3, 4)]
    assert [part for *_, part in parts(HEAD + "".join(voices))] == [1, 2, 3, 4]
    assert [part for *_, part in parts(HEAD + "".join(voices[:3]))] == [1, 2, 0]
    assert [part for *_, part in parts(f"{HEAD}#P3:Cy\n{''.join(voices[:3])}")] == [1, 2, 3]
    assert [part for *_, part in parts(HEAD + voices[1] + voices[3])] == [1, 2]


@pytest.mark.parametrize("texts", [("Hel", "lo", " you"), ("Hel", "lo ", "you")])
@pytest.mark.parametrize("padding", ["", " ", "  ", "\t"])
def test_spaces_that_end_every_line_part_no_words(texts, padding):
    notes = "".join(f": {5 * n} 4 0 {text}\n" for n, text in enumerate(texts))
    assert parse_lyrics((HEAD + notes).replace("\n", f"{padding}\n")).rows == ("Hello you",)
    hello = f"{HEAD}: 0 4 0 Hel\n: 5 4 0 lo\n".replace("\n", f"{padding}\n")
    assert parse_lyrics(hello).rows == ("Hello",)


def test_a_space_after_a_syllable_parts_words_as_one_before_does():
    assert parse_lyrics(f"{HEAD}: 0 4 0 Oh \n: 5 4 0 you \n").rows == ("Oh you",)


def test_start_is_in_seconds_and_end_in_milliseconds():
    assert span_of(header_of(f"{HEAD}#START:4,5\n#END:6500")) == (4.5, 6.5)
    assert span_of(header_of(f"{HEAD}#START:4\n#END:0")) == (4, math.inf)


@pytest.mark.parametrize("name", ["CP1250", "windows-1250", "ISO-8859-2", "cp852"])
def test_a_file_may_name_any_code_page(name):
    for head in (f"#ENCODING:{name}\n", f'<?xml version="1.0" encoding="{name}"?>'):
        text, _, is_guess = decode_lyrics(f"{head}Łódka".encode(name))
        assert (text[-5:], is_guess) == ("Łódka", False)


def test_a_copy_becomes_unicode_if_its_code_page_lacks_the_new_name():
    data = f"#ENCODING:CP1250\n#MP3:a.mp3\n{HEAD}: 0 4 0 Łza".encode("cp1250")
    text = retimed(data, ".txt", 1, 0, "船.wav").decode()
    assert (header_of(text)["MP3"], parse_lyrics(text).rows) == ("船.wav", ("Łza",))


def test_voice_markers_choose_the_part_and_are_not_shown():
    text = (
        "[00:01.00]v1:<00:01.00>Paper <00:01.50>boats<00:02.50>\n"
        "[bg:<00:02.50>far <00:03.00>away<00:03.50>]\n"
        "[00:04.00]v2:<00:04.00>On <00:05.00>it<00:06.00> [bg:<00:06.00>(so <00:06.30>slow)]\n"
        "[00:07.00]F: Row me\n[00:08.00]home\n[00:09.00]D: Together\n[00:10]男\uff1a船"
    )
    expected = [
        *[(1, "Paper boats", 1), (2.5, "far away", BACKING), (4, "On it", 2)],
        *[(6, "(so slow)", BACKING), (7, "Row me", 2), (8, "home", 2), (9, "Together", 0)],
        (10, "船", 1),
    ]
    assert parts(text) == parts(to_lrc(parse_lyrics(text))) == expected
    assert parts("[00:01]v1: Alone") == [(1, "Alone", 0)]


def test_rolling_captions_give_each_line_once():
    text = (
        "WEBVTT\nKind: captions\n\n00:00.000 --> 00:00.500\n[Music]\n\n"
        "00:01.000 --> 00:03.000\n \npaper<00:00:02.000><c> boats</c>\n\n"
        "00:03.000 --> 00:03.010\npaper boats\n \n\n"
        "00:03.010 --> 00:06.000\npaper boats\npaper<00:00:04.000><c> boats</c>\n\n"
        "00:06.000 --> 00:06.010\npaper boats\n \n\n"
        "00:06.010 --> 00:08.000\npaper boats\non<00:00:07.000><c> water</c>\n"
    )
    assert parts(text) == [(1, "paper boats", 0), (3.01, "paper boats", 0), (6.01, "on water", 0)]
    again = "00:01.000 --> 00:02.000\nla la\n\n00:02.000 --> 00:03.000\nla la\n"
    assert parse_lyrics(again).rows == ("la la", "la la")


@pytest.mark.parametrize(
    "ruby", ["<rt>かみ</rt>", "<rt>かみ", "<rp>(</rp><rt.small>か<00:01.500>み</rt><rp>)</rp>"]
)
def test_a_reading_is_not_merged_into_the_words(ruby):
    assert parse_lyrics(f"00:01.000 --> 00:02.000\n<ruby>紙{ruby}</ruby>の船").rows == ("紙の船",)


def test_named_speakers_get_parts():
    vtt = "00:01.000 --> 00:02.000\n<v Ann>One\n\n00:01.000 --> 00:02.000\n<v.loud Bo>Two"
    ass = "[Events]\n" + event(1, 2, "One", actor="Ann") + event(1, 2, "Two", actor="Bo")
    xml = ttml('<p begin="1s" m:agent="v1">One</p><p begin="1s" m:agent="v2">Two</p>')
    assert parts(vtt) == parts(ass) == parts(xml) == [(1, "One", 1), (1, "Two", 2)]


def test_a_templated_script_gives_its_original_lines():
    text = "[Events]\n" + event(1, 2, "{\\k50}紙|かみ{\\k50}の", "Comment", effect="karaoke")
    text += event(0.9, 2, "{\\pos(1,2)}紙", effect="fx") + event(3, 4, "{\\p1}m 0 0 l 9 9{\\p0}")
    assert parts(text) == [(1, "紙の", 0)]


def test_ttml_has_backing_singers_translations_and_relative_times():
    spans = '<span begin="{}s" dur="1s">Paper</span> <span begin="{}s" dur="1s">boats</span>'
    more = '<span m:role="x-translation">Bateaux</span><span m:role="x-roman">no</span>'
    for first in (10, 0):
        backing = f'<span m:role="x-bg"><span begin="{first + 2}s" dur="1s">(oh)</span></span>'
        text = ttml(f'<p begin="10s" end="13s">{spans.format(first, first + 1)}{backing}{more}</p>')
        assert parts(text) == [(10, "Paper boats\nBateaux", 0), (12, "(oh)", BACKING)]
        assert [word.seconds for word in parse_lyrics(text).lines[0].words] == [10, 11]
    assert parse_lyrics(ttml("<p>Not<br/>timed</p>")).untimed == ("Not timed",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ttml("<p>Open"), "XML is damaged"),
        ('<!DOCTYPE tt [<!ENTITY a "b">]>' + ttml("<p>&a;</p>"), "entities"),
        (ttml("<span>" * 50 + "</span>" * 50), "limit of 32"),
        ("[Events]\nDialogue: 0,soon,later,Default,,0,0,0,,la", "damaged"),
    ],
    ids=range(4),
)
def test_damaged_markup_is_refused_and_never_shown(text, cause):
    with pytest.raises(RtsepError, match=cause):
        parse_lyrics(text)


@pytest.mark.parametrize(
    ("language", "page", "sung"), [("Hungarian", "cp1250", "Őszi fű"), ("Italian", "cp1252", "Sì")]
)
def test_an_ultrastar_files_language_tells_its_code_page(tmp_path, language, page, sung):
    path = tmp_path / "song.txt"
    path.write_bytes(f"#LANGUAGE:{language}\r\n#BPM:150\r\n: 0 4 0 {sung}\r\nE".encode(page))
    assert read_lyrics(path).rows == (sung,)
