"""The Help menu's downloads and bug report."""

from importlib.util import find_spec

import pytest
from PySide6.QtWidgets import QApplication

from rtsep.gui.shell.report import ReportDialog
from rtsep.gui.widgets.extras import ExtraDialog
from rtsep.system import log
from tests.installed import installed  # noqa: F401


@pytest.fixture
def server(request):
    return request.getfixturevalue("installed")


def shown(person, kind):
    (dialog,) = (each for each in person.window.findChildren(kind) if each.isVisible())
    person.face(dialog)
    return dialog


def test_studio_quality_is_offered_with_its_size_and_comes_on_once_added(server, start_app):
    person = start_app()
    person.window.studio.toggle_studio()
    dialog = shown(person, ExtraDialog)
    assert "2 MB" in dialog.offer.text()
    person.click(dialog.cancel)
    assert not person.session.studio
    assert not server.asked

    wheel = server.folder / "studio_part.whl"
    aside = wheel.rename(wheel.with_suffix(".aside"))
    person.window.studio.toggle_studio()
    dialog = shown(person, ExtraDialog)
    person.click(dialog.start)
    person.until(lambda: "Cannot download" in dialog.remark.text())
    aside.rename(wheel)
    person.click(dialog.start)
    person.until(lambda: person.session.studio)
    assert find_spec("studio_part")
    actions = person.window.menus.actions
    actions["Add word timing"].parent().aboutToShow.emit()
    assert not actions["Add studio quality"].isEnabled()
    assert actions["Add word timing"].isEnabled()


def test_a_clone_offers_no_downloads(person):
    assert "Add studio quality" not in person.window.menus.actions


def test_the_report_has_the_last_error_without_its_folder(person, tmp_path, monkeypatch):
    monkeypatch.setattr(log, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(log.LOG, "handlers", [])
    monkeypatch.setattr("faulthandler.enable", lambda *_, **__: None)
    monkeypatch.setattr("rtsep.session.bug_report.list_devices", list)
    log.start_log()
    person.window.notices.tell("error", f"Cannot read {tmp_path / 'My Song.mp3'}: it is empty.")
    person.window.menus.actions["Report a problem"].trigger()
    dialog = shown(person, ReportDialog)
    person.until(dialog.copy.isEnabled)
    person.click(dialog.copy)
    log.LOG.handlers[0].stream.close()
    assert "Cannot read <path>.mp3: it is empty." in QApplication.clipboard().text()
    assert "through offscreen" in QApplication.clipboard().text()
