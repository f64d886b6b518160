import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep.engine.rules import Binding, Move, Region, Rule
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files import remixes
from rtsep.files.remixes import MissingAudioError, Remix, read_remix, save_remix
from rtsep.plugins.specs import Effect
from tests.exports import export_mix
from tests.signals import amplitude

SAVED = Path(__file__).parents[1] / "saved" / "remix-1.rtsep"
WHOLE = Remix(
    Path("song.wav"),
    Settings(
        "spatial",
        "offline",
        sources=3,
        regions=(Region('Café "hum"', (-1, 0.25), (40, 70.5)),),
        rules=(
            Rule("source-1", gain_db=-4.5, pan=0.5, solo=False),
            Rule("@0.60", gain_db=-math.inf),
            Rule('Café "hum"', mute=True),
            Rule("master", effects=(Effect("width", {"width": 0.5}, bypass=True, wet=0.75),)),
        ),
        moves=(Move(0.5, "source-2", "gain_db", -math.inf), Move(1.25, "source-1", "mute", 1)),
        bindings=(Binding("source-1", "pan", cc=10, channel=2), Binding("master", "mute", note=36)),
    ),
    semitones=-2,
    tempo=1.1,
    loop=(0.25, 1.5),
)


@pytest.fixture
def saved(tmp_path):
    """A remix in work/sets, of a song in work/music."""
    song, path = tmp_path / "work/music/song.wav", tmp_path / "work/sets/mine.rtsep"
    song.parent.mkdir(parents=True)
    song.write_bytes(b"one song")
    save_remix(path, replace(WHOLE, audio=song))
    return path, song


def read(folder, data):
    (folder / "song.wav").touch()
    (folder / "typed.rtsep").write_bytes(data.encode() if isinstance(data, str) else data)
    return replace(read_remix(folder / "typed.rtsep"), audio=WHOLE.audio)


def test_all_of_a_remix_comes_back(saved):
    path, song = saved
    assert read_remix(path) == replace(WHOLE, audio=song)


@pytest.mark.parametrize(
    "chosen",
    [
        Settings("bayes", instruments=("violin", "violin"), variant="factorial"),
        Settings("demucs", model=Path("htdemucs_ft")),
        Settings("ready"),
    ],
)
def test_a_methods_options_come_back(saved, chosen):
    path, song = saved
    save_remix(path, Remix(song, chosen))
    assert read_remix(path) == Remix(song, chosen)


def test_a_file_of_version_1_opens_whole(tmp_path):
    assert read(tmp_path, SAVED.read_bytes()) == WHOLE


def test_it_follows_its_audio_when_both_move_or_only_it_does(saved, tmp_path):
    moved = Path(shutil.move(tmp_path / "work", tmp_path / "elsewhere"))
    assert read_remix(moved / "sets/mine.rtsep").audio == moved / "music/song.wav"
    shutil.move(moved, tmp_path / "work")
    assert read_remix(Path(shutil.move(saved[0], tmp_path))).audio == saved[1]


def test_renamed_audio_is_known_by_its_content(saved):
    path, song = saved
    (song.parent / "album").mkdir()
    (song.parent / "decoy.wav").write_bytes(b"not this")
    renamed = song.rename(song.parent / "album" / "Пісня №1.wav")
    assert read_remix(path).audio == renamed


def test_a_renamed_folder_of_stems_is_found(saved):
    path, song = saved
    save_remix(path, Remix(song.parent, Settings("ready")))
    renamed = song.parent.rename(song.parent.with_name("stems"))
    assert read_remix(path).audio == renamed


def test_lost_audio_is_named_and_can_be_pointed_out(saved, tmp_path):
    path, song = saved
    song.unlink()
    with pytest.raises(MissingAudioError, match=r"'song\.wav', cannot be found"):
        read_remix(path)
    assert read_remix(path, tmp_path / "new.wav") == replace(WHOLE, audio=tmp_path / "new.wav")


def test_the_command_gives_the_samples_of_an_export(rtsep_command, trio_file):
    remix = replace(WHOLE, audio=trio_file)
    save_remix(Path("mine.rtsep"), remix)
    export_mix(trio_file, remix.settings, Path("app.wav"), semitones=-2, tempo=1.1)
    assert rtsep_command("remix", "mine.rtsep", "-o", "command.wav")[0] == 0
    made = soundfile.read("command.wav")[0]
    assert np.array_equal(made, soundfile.read("app.wav")[0])
    first = [amplitude(part, 196.3 * 2 ** (-2 / 12)).max() for part in np.array_split(made, 6)]
    assert first[1] > 0.02 > 0.002 > first[5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "  \n\n"])
def test_every_way_of_saving_reads_alike(tmp_path, encoding, ending):
    assert read(tmp_path, SAVED.read_text("utf-8").replace("\n", ending).encode(encoding)) == WHOLE


def test_a_typed_remix_needs_only_a_version_and_its_audio(tmp_path):
    (tmp_path / "album").mkdir()
    (tmp_path / "album" / "a.wav").touch()
    (tmp_path / "a.rtsep").write_text("version = 1\naudio = 'album\\a.wav'")
    assert read_remix(tmp_path / "a.rtsep") == Remix(tmp_path / "album" / "a.wav", Settings())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 4", "newer rtsep"),
        ("version = 1", "", "version = 3"),
        ("tempo =", "tmepo =", "line 6: .*'tmepo'.*'tempo'"),
        ("gain_db = -4.5", "gian_db = -4.5", r"line \d+: .*'gian_db'.*'gain_db'"),
        ("tempo = 1.1", "tempo = 110", "line 6: The tempo"),
        ("tempo = 1.1", "tempo = 1,1", "line 6"),
        ("tempo = 1.1", f"tempo = {'9' * 400}", "tempo|too large"),
        ("loop = [0.25, 1.5]", "loop = [2, 1]", "loop's end"),
        ("loop = [0.25, 1.5]", "loop = 3", r"loop = \[12.5, 20\]"),
        ("loop = [0.25, 1.5]", f"loop = {'[' * 5000}", "nested"),
        ('path = "song.wav"', "", "name its audio"),
        ('"@0.60"', '"@7"', "pan"),
        ("[[region]]", "".join(f'[[region]]\nname="{n}"\n' for n in "abcd") + "[[region]]", "4"),
        ("[[midi]]", '[[rule]]\nsource="1"\n' * 257 + "[[midi]]", "limit is 256"),
    ],
    ids=lambda text: text[:20],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, old, new, cause):
    with pytest.raises(RtsepError, match=rf"typed\.rtsep.*({cause})"):
        read(tmp_path, SAVED.read_text("utf-8").replace(old, new, 1))


def test_too_many_moves_are_refused_before_they_are_parsed(tmp_path):
    moves = '[1.5, "bass", "mute", 1],\n' * 950_000
    with pytest.raises(RtsepError, match="more moves than the limit of 200000"):
        read(tmp_path, f"version = 2\nmoves = [\n{moves}] not TOML")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.rtsep").open("wb") as file:
        file.truncate(remixes.MAX_BYTES + 1)
    with pytest.raises(RtsepError, match="larger than the limit"):
        read_remix(tmp_path / "huge.rtsep")


_LINES = SAVED.read_text("utf-8").splitlines()
_VALUES = st.sampled_from(
    ["nan", "-inf", "1e400", "-1", "true", '""', '"\\u0000"', "[]", "[[]]", "{}", "2020-01-01"]
)


@settings(max_examples=200)
@given(
    values=st.dictionaries(st.integers(0, len(_LINES) - 1), st.none() | _VALUES, max_size=2),
    cut=st.none() | st.tuples(st.integers(0, 900), st.integers(0, 20), st.binary(max_size=4)),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path_factory, values, cut):
    lines, folder = list(_LINES), tmp_path_factory.getbasetemp() / "damaged" / "remixes"
    folder.mkdir(parents=True, exist_ok=True)
    for index, value in values.items():
        key, equals, _ = lines[index].partition("=")
        bare = f'[{value}, "1", {value}, {value}],'
        lines[index] = "" if value is None else f"{key}= {value}" if equals else bare
    data = "\n".join(lines).encode()
    data = data[: cut[0]] + cut[2] + data[cut[0] + cut[1] :] if cut else data
    try:
        outcome = read(folder, data)
    except RtsepError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.isprintable()
    else:
        save_remix(folder / "again.rtsep", outcome)
        assert read_remix(folder / "again.rtsep", outcome.audio) == outcome
