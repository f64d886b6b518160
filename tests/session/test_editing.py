"""A session that plays nothing: edits, undo, saving and exporting."""

import math
import random

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import Effect, RtsepError
from tests.listening import RATE, about, levels


def exported(session, path, **options):
    return soundfile.read(*session.export(path, force=True, **options).paths)[0]


def test_a_program_edits_undoes_saves_and_exports_without_a_device(song, tmp_path, monkeypatch):
    monkeypatch.setattr("rtsep.session.stream_owner.Stream", None)
    with rtsep.Session(method="pan") as session:
        session.open(song)
        session["left"].mute = True
        session["source-3"].gain_db = -6
        session["source-2"].mute = True
        session.undo()
        session.save(tmp_path / "mine.rtsep")
        assert levels(exported(session, tmp_path / "mix.wav")) == about(0, 1, 0.5)
        for write in (session.export, session.save):
            with pytest.raises(RtsepError, match="also an input"):
                write(song, force=True)
        with pytest.raises(RtsepError, match="already exists"):
            session.export(tmp_path / "mix.wav")
    with pytest.raises(RtsepError, match="closed"):
        session.undo()


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda s: s["vocalz"], "Did you mean 'vocals'"),
        (lambda s: setattr(s["bass"], "gain_db", "loud"), "must be a number"),
        (lambda s: setattr(s["master"], "pan", 0), "has no pan"),
        (lambda s: setattr(s["bass"], "effects", [Effect("eq", {"lw_db": 1})]), "low_db"),
        (lambda s: setattr(s["bass"], "title", "Guitar"), "already picks"),
        (lambda s: s["bass"].set("effect-1.mix", 0), "has no control"),
        (lambda s: s["bass"].set_moves("mute", [(1, 1, True)]), "cannot ramp"),
        (lambda s: setattr(s, "tempo", 9), "tempo"),
        (lambda s: setattr(s, "loop", (3, 1)), "loop's end"),
        (lambda s: setattr(s, "method", "duet"), "split already"),
        (lambda s: s.configure(latncy="live"), "latency"),
        (lambda s: s.open("absent.wav"), "absent.wav"),
        (lambda s: s.save("mine.wav"), ".rtsep"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(session, mistake, words):
    before = session.song, session.state
    with pytest.raises(RtsepError, match=words):
        mistake(session)
    assert (session.song, session.state) == before


def test_saving_keeps_what_was_set_under_another_method(start, song, tmp_path, rtsep_command):
    first = start("centre")
    first.open(song)
    first["vocals"].gain_db = -9
    first["vocals"].set_moves("pan", [(1, -0.5)])
    first.method = "pan"
    first["source-1"].mute = True
    for name in ("both.rtsep", "both.toml"):
        first.save(tmp_path / name)
    second = start()
    second.open(tmp_path / "both.rtsep")
    assert second.state == first.state
    second.method = "centre"
    assert (second["vocals"].gain_db, second["vocals"].moves) == (-9, {"pan": [(1, -0.5, False)]})
    third = start()
    third.open(song)
    third.use_preset(tmp_path / "both.toml")
    assert third.settings.rules == first.settings.rules
    for arguments in (["both.rtsep"], [song, "--preset", "both.toml"]):
        assert rtsep_command("remix", *arguments, "-o", "out.wav", "--force")[0] == 0
        assert levels(soundfile.read("out.wav")[0]) == about(0, 1, 1)


def test_a_preset_keeps_regions_effects_moves_and_names_but_not_the_last_presets(session):
    region, mine = session.add_region("hum", hz=(40, 70)), Effect("gate")
    region.mute, session["vocals"].effects, session["guitar"].title = True, [mine], "Ada's part"
    session["vocals"].set_moves("effect-1.wet", [(2, 0.5)])
    session.use_preset("dub")
    assert [effect.plugin for effect in session["vocals"].effects] == ["gate", "delay"]
    session.use_preset("bassless")
    assert (session["bass"].mute, session["vocals"].gain_db, session["bass"].effects) == (1, 0, ())
    assert (session["vocals"].effects, session["vocals"].automated) == ((mine,), ("effect-1.wet",))
    assert (session["hum"].region.hz, session["guitar"].title) == ((40, 70), "Ada's part")


def test_moves_ramp_reach_effects_and_follow_them_along_the_chain(session, tmp_path):
    session["bass"].set_moves("gain_db", [(1, 0), (5, -12, True)])
    vocals, gate = session["vocals"], Effect("gate", {"threshold_db": 0}, bypass=True)
    vocals.effects = [gate, Effect("eq")]
    vocals.set_moves("effect-1.bypass", [(4, 0)])
    vocals.effects = vocals.effects[::-1]
    assert vocals.automated == ("effect-2.bypass",)
    sound = exported(session, tmp_path / "mix.wav")
    heard = [
        levels(sound[round((s - 0.1) * RATE) : round((s + 0.1) * RATE)]) for s in (0.5, 3, 5.5)
    ]
    assert heard == [about(1, 1, 1), about(0.5, 1, 1), about(0.25, 1, 0)]
    vocals.effects = vocals.effects[:1]
    assert not vocals.moves


def test_a_renamed_source_names_its_file_and_the_loop_exports_alone(session, tmp_path):
    session["guitar"].title, session.loop = "Lead/solo", (1, 2.5)
    saved = session.export(tmp_path / "parts", sources=True, loop=True)
    assert "Lead_solo.wav" in [path.name for path in saved.paths]
    assert levels(soundfile.read(tmp_path / "parts" / "Lead_solo.wav")[0]) == about(0, 1, 0)
    whole, part = (exported(session, tmp_path / "a.wav", loop=loop) for loop in (False, True))
    assert np.array_equal(part, whole[RATE : round(2.5 * RATE)])


def _random_step(session, rng):
    channel = rng.choice(list(session.channels.values()))
    seconds = sorted(round(rng.uniform(0, 6), 3) for _ in range(3))
    effects = [
        Effect(rng.choice(["eq", "delay"]), wet=rng.random()) for _ in range(rng.randrange(3))
    ]
    rng.choice(
        [
            lambda: channel.set("gain_db", rng.choice([rng.uniform(-30, 6), -math.inf])),
            lambda: channel.set(rng.choice(["mute", "solo"]), rng.random() < 0.5),
            lambda: channel.set("pan", rng.choice([None, rng.uniform(-1, 1)])),
            lambda: channel.set("effects", effects),
            lambda: channel.set("effect-1.wet", rng.random()),
            lambda: channel.set_moves("gain_db", [(s, -s, rng.random() < 0.5) for s in seconds]),
            lambda: channel.set_moves("effect-1.wet", [(s, s / 6, True) for s in seconds]),
            lambda: setattr(channel, "title", rng.choice(['Zoë "<b>"', "左", "a\\b", ""])),
            channel.reset,
            lambda: session.add_region(pan=(-1, rng.uniform(-0.9, 1))),
            lambda: session.remove_region(channel),
            lambda: setattr(session, "method", rng.choice(["centre", "pan"])),
            lambda: session.use_preset(rng.choice(["dub", "karaoke", "spotlight"])),
            lambda: setattr(session, "semitones", rng.randint(-6, 6)),
            lambda: setattr(session, "loop", rng.choice([None, (seconds[0], seconds[2] + 0.2)])),
            lambda: session.seek(seconds[1]),
            *[session.undo] * 2,
            session.redo,
        ]
    )()


@pytest.mark.parametrize("seed", range(4))
def test_after_any_edits_what_is_reopened_equals_what_was_saved(start, song, tmp_path, seed):
    rng, session = random.Random(seed), start("centre")
    session.open(song)
    for _ in range(6):
        first = session.state
        for _ in range(40):
            before = session.state
            try:
                _random_step(session, rng)
            except RtsepError:
                assert session.state == before
        last = session.state
        session.save(tmp_path / "mine.rtsep")
        undone = 0
        while session.next_steps[0]:
            undone += not session.undo()
        assert session.state == first
        for _ in range(undone):
            session.redo()
        assert (session.state, session.unsaved) == (last, False)
        session.open(tmp_path / "mine.rtsep")
        assert session.state == last
