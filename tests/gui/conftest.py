import sys

import pytest

from rtsep.gui.application import make_application
from rtsep.gui.shell.window import Window
from tests.gui.person import Person


@pytest.fixture(scope="session")
def qapp_args():
    return ["rtsep", "-platform", "offscreen"]


@pytest.fixture(scope="session")
def application(qapp):
    interval = sys.getswitchinterval()
    make_application()
    sys.setswitchinterval(interval)


@pytest.fixture
def start_app(application, qtbot, tmp_path, monkeypatch):
    """Opens a window with no sound card, and a home of its own."""
    monkeypatch.setattr("platformdirs.user_config_path", lambda _: tmp_path / "config")
    monkeypatch.setattr("platformdirs.user_music_dir", lambda: tmp_path / "music")
    people = []

    def start(*, silent=True):
        people.append(Person(qtbot, Window(silent=silent, folder=tmp_path / "app"), tmp_path))
        people[-1].session.singing.wants_guide = False  # Each song would start a process.
        people[-1].session.programme.change_rules(even_loudness=False, break_seconds=0)
        return people[-1]

    yield start
    for person in people:
        person.leave()


@pytest.fixture
def person(start_app):
    return start_app()
