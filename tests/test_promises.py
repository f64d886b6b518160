"""What programs and saved files rely on. Add to `saved/`, and change nothing in it."""

import argparse
import dataclasses
import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import Effect
from rtsep.cli.arguments import make_parser
from rtsep.engine.rules import Binding, Move, Region, Rule, StemSplit
from rtsep.engine.settings import Settings
from rtsep.files.presets import installed_presets, make_settings, read_preset
from rtsep.files.remixes import read_remix
from rtsep.plugins import kit
from rtsep.plugins.effects.table import BUILT_IN
from tests.signals import RATE, trio

SAVED = Path(__file__).parent / "saved"


def arguments(name, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name}({'*' if p.kind == p.KEYWORD_ONLY else place}: {p.name}{default})"


def library():
    for name in rtsep.__all__:
        yield name
        thing = getattr(rtsep, name)
        if inspect.isfunction(thing) or name in ("Engine", "Session", "Effect", "Parameter"):
            yield from arguments(name, thing)
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            if isinstance(value, property):
                yield from [f"{name}.{member}", f"{name}.{member} = ..."][: 2 if value.fset else 1]
            elif inspect.isfunction(value) and not member.startswith("_"):
                yield from arguments(f"{name}.{member}", value)
    yield from (f"plugins.kit.{name}" for name in kit.__all__)


def flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)
        for flag in action.option_strings or [action.dest]:
            yield f"{parser.prog} {flag}"
            yield from (f"{parser.prog} {flag} {choice}" for choice in action.choices or ())


def interface():
    effects = (f"effect {e.id} {p.name}" for e in BUILT_IN.values() for p in e.parameters)
    shipped = (
        name for name, path in installed_presets().items() if path.parents[1] == SAVED.parents[1]
    )
    return {*library(), *flags(make_parser()), *effects, *(f"preset {name}" for name in shipped)}


def test_the_public_interface_is_the_listed_one():
    """A missing line breaks people's programs. A new one is a new promise: add it to the list."""
    assert interface() == set((SAVED / "interface.txt").read_text("utf-8").splitlines())


def test_a_preset_of_version_1_opens_whole():
    effects = (
        Effect("eq", {"highpass_slope": "24 dB/octave", "low_db": -3}, wet=0.5),
        Effect("ladspa:absent", {"on": True}, bypass=True),
    )
    assert make_settings(SAVED / "preset-1.toml", {}) == Settings(
        "spatial",
        "playback",
        3,
        regions=(Region("air", (-0.5, 1), (9000, 20000)),),
        rules=(
            Rule("left of -0.5", gain_db=-6, pan=0.25, mute=False, solo=True),
            Rule("master", effects=effects),
        ),
        moves=(Move(1.5, "air", "gain_db", -12),),
        bindings=(
            Binding("master", "effect-1.low_db", 20, None, 2),
            Binding("air", "mute", note=60),
        ),
    )


def test_a_model_of_version_1_gives_the_sound_that_it_gave():
    """Its weights are small random numbers, so every layer shows in the result."""
    result = rtsep.separate(
        trio(0.5).sum(axis=0), RATE, latency="live", model=SAVED / "model-1.npz"
    )
    levels_db = [20 * np.log10(source.audio.std()) for source in result.sources]
    np.testing.assert_allclose(levels_db, [-39.99, -35.132, -36.679, -37.715], atol=0.01)


def test_a_preset_of_version_2_opens_whole():
    values = read_preset(SAVED / "preset-2.toml", whole=True)[0]
    assert [(rule.source, rule.name) for rule in values["rules"][:2]] == [
        ("vocals", "Ada"),
        ("source-1", None),
    ]
    assert values["strength"] == 0.5
    hosted = Effect("clap:Absent", state="c3RhdGU=", sidechain="drums", isolate=True)
    assert (hosted,) in [rule.effects for rule in values["rules"]]
    assert "source-1" not in [r.source for r in make_settings(SAVED / "preset-2.toml", {}).rules]


def test_the_splits_of_a_preset_of_version_3_open_whole():
    assert make_settings(SAVED / "preset-3-split.toml", {}) == Settings(
        "stems",
        split=(
            StemSplit("drums"),
            StemSplit("other", "duet", (0.6, -0.7)),
            StemSplit("vocals", "backing"),
        ),
        regions=(Region("guitar", (-1, -0.3), stem="other"),),
        rules=(Rule("other-2", gain_db=-6),),
    )


def test_a_remix_of_version_2_opens_whole():
    remix = read_remix(SAVED / "remix-2.rtsep", Path("song.wav"))
    assert remix.settings.moves == (
        Move(1, "vocals", "effect-1.mix", 0.1),
        Move(2.5, "vocals", "effect-1.mix", 0.6, ramp=True),
        Move(3, "source-1", "mute", 1),
    )
    assert (remix.inactive, remix.settings.rules[0].name) == (("source-1",), "Ada")


def test_a_remix_of_version_3_knows_its_files_again(tmp_path):
    """The song has new tags, and the effect's file has a new name."""
    with soundfile.SoundFile(tmp_path / "song.wav", "w", 8000, 1) as song:
        song.title = "Tagged since"
        song.write(np.arange(8000, dtype=np.int16))
    (tmp_path / "renamed.bin").write_bytes(bytes(range(256)))
    remix = read_remix(Path(shutil.copy(SAVED / "remix-3-files.rtsep", tmp_path)))
    assert remix.audio == tmp_path / "song.wav"
    assert remix.settings.rules[0].effects[0].values == {"ir": str(tmp_path / "renamed.bin")}


@pytest.mark.parametrize(
    ("latency", "levels_db"),
    [
        ("playback", [-41.303, -36.803, -36.96, -35.289]),
        ("offline", [-34.594, -36.337, -40.319, -39.641]),
    ],
)
def test_a_model_of_version_2_gives_the_sound_that_it_gave(latency, levels_db):
    mix, model = trio(0.5).sum(axis=0), SAVED / "model-2.npz"
    sources = rtsep.separate(mix, RATE, latency=latency, model=model).sources
    np.testing.assert_allclose(
        [20 * np.log10(s.audio.std()) for s in sources], levels_db, atol=0.01
    )


def test_a_learnt_source_opens_whole():
    (ana,) = make_settings(SAVED / "preset-2-learnt.toml", {}).learnt
    assert (ana.name, ana.pan, ana.delay_seconds, ana.clarity) == (
        "Ana",
        -0.0715,
        0.00029956,
        0.318,
    )
    assert len(ana.covariance) == 4 * 384 * 2
