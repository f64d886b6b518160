import sys

import pytest
import soundfile

from rtsep.gui.application import make_application
from rtsep.gui.window import Window
from tests.gui.person import RATE, Person, notes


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
        return people[-1]

    yield start
    for person in people:
        person.leave()


@pytest.fixture
def person(start_app):
    return start_app()


@pytest.fixture
def song(tmp_path):
    """Its name would be markup to a careless label."""
    soundfile.write(tmp_path / "<b>R&B.wav", notes().sum(axis=0), RATE, "FLOAT")
    return tmp_path / "<b>R&B.wav"


@pytest.fixture
def stems(tmp_path):
    """The same notes as ready-made stems, which need no separating."""
    (tmp_path / "stems").mkdir()
    for name, part in zip(("bass", "guitar", "vocals"), notes(), strict=True):
        soundfile.write(tmp_path / "stems" / f"{name}.wav", part, RATE, "FLOAT")
    return tmp_path / "stems"
