import os

from rtsep.gui.widgets import theme
from rtsep.methods.whole.large.model import Download
from tests.onnx_models import VOCALS, write_onnx
from tests.slow_model import SlowModel


def shows_ready(person):
    picture = person.window.transport.waveform.grab().toImage()
    return picture.pixelColor(picture.width() // 3, picture.height() - 1).name() == theme.READY


def test_the_switch_asks_before_downloading_marks_the_waveform_and_is_remembered(
    slow_model, start_app, song, monkeypatch
):
    monkeypatch.setattr(SlowModel, "check", lambda _: Download("a model", 84, "a hub", "Terms."))
    monkeypatch.setattr(SlowModel, "fetch", os.getpid, raising=False)
    person = start_app()
    person.open(song)
    person.click(person.window.studio)
    person.until(lambda: "84 MB, from a hub. Terms." in person.notice)
    person.glance()
    assert not person.window.studio.isChecked()
    person.click(person.window.notices.buttons[0])
    person.until(lambda: "0% of the song is ready" in person.window.status.label.text())
    person.settle()
    assert not shows_ready(person)
    person.click(person.strip_of("Vocals").mute)
    slow_model.allow()
    person.until(lambda: shows_ready(person))
    person.hears(0.6, 0.6, 0.6)
    person.session.mark_saved()
    person.window.shut_down()
    person = start_app()
    person.open(song)
    assert (person.window.studio.isChecked(), shows_ready(person)) == (True, True)


def test_a_karaoke_model_takes_the_lead_out_and_gives_the_backing_singers_a_fader(
    stem_cache, person, song, tmp_path, monkeypatch
):
    monkeypatch.setattr("rtsep.system.child.NICENESS", 0)
    table, window = VOCALS | {"is_karaoke": True}, person.window
    model = write_onnx(tmp_path / "karaoke.onnx", table, (1, 4, 2048, 128), bins=34)  # To 240 Hz.
    person.open(song)
    person.click(window.header.tabs["karaoke"])
    person.settle()
    assert not window.karaoke.backing.fader.isEnabled()
    with person.answering(model):
        window.menus.actions["Choose a studio model"].trigger()
    person.until(lambda: (progress := person.session.studio_progress) and progress.share == 1)
    person.hears(0, 1, 1)
    assert not window.karaoke.strength.isEnabled()
    person.slide(window.karaoke.backing.fader, -120)
    assert person.session["backing-vocals"].gain_db < -10
    assert window.preferences.get("studio_model", "") == str(model)
