import pytest
from PySide6.QtCore import QPointF

from rtsep import Effect
from tests.plugins.conftest import _private, clap_strict, folders  # noqa: F401


def card_for(person, stems, name, effect):
    person.open(stems)
    person.keep_playing()
    channel, window = person.session[name], person.window.effects
    channel.effects = [effect]
    window.present(channel.key)
    person.until(lambda: window.cards and window.cards[0].options and channel.running(0))
    person.face(window)
    person.glance()
    return channel, window.cards[0]


def test_dragging_the_curve_cuts_a_note_in_one_step(person, stems):
    master, card = card_for(
        person, stems, "master", Effect("eq", {"bell1_hz": 1000, "bell1_q": 12})
    )
    curve, before = card.curve, master.effects
    person.until(lambda: curve.spectrum_db.max() > -60)
    person.drag(curve, curve.point_of("bell1"), QPointF(curve._x_of(283), curve.height() - 1))
    assert master.get("effect-1.bell1_hz") == pytest.approx(283, rel=0.01)
    assert master.get("effect-1.bell1_db") == -24
    person.session.undo()
    assert master.effects == before


def test_a_side_chain_is_picked_and_the_meter_shows_the_ducking(person, stems):
    bass, card = card_for(
        person, stems, "bass", Effect("compressor", {"threshold_db": -50, "ratio": 20})
    )
    person.pick(card.options.sidechain, "vocals")
    assert bass.effects[0].sidechain == "vocals"
    person.until(lambda: (card.meters["reduction_db"].value or 0) > 10)
    person.hears(0, 1, 1)


@pytest.mark.usefixtures("clap_strict")
def test_a_preset_is_picked_and_a_crashed_plugin_restarts_with_one_click(person, stems):
    vocals, card = card_for(person, stems, "vocals", Effect("clap:Strict", isolate=True))
    person.until(lambda: "clap:Strict" in [info.id for info in card._slot.plugins.listed])
    person.pick(card.options.presets, "Trimmed")
    person.until(lambda: vocals.effects[0].state)
    person.settle()
    assert not card.restart.isVisible()
    vocals.set("effect-1.fault", "Crash")
    person.until(card.restart.isVisible)
    assert "clap:Strict crashed" in card.fault.text()
    person.session.undo()
    person.settle()
    person.click(card.restart)
    person.until(lambda: not card.restart.isVisible())
    person.hears(1, 1, 0.25)
