import pytest

import rtsep


@pytest.fixture
def start():
    """Makes sessions that use no sound card, and that must never report a bug."""
    sessions = []

    def start(*given, **options):
        options.setdefault("devices", rtsep.DeviceSetup(silent=True))
        sessions.append(rtsep.Session(*given, **options))
        return sessions[-1]

    yield start
    for session in sessions:
        session.close()
        assert rtsep.Topic.BUG not in [notice.topic for notice in session.notices]


@pytest.fixture
def session(start, stems):
    session = start()
    session.open(stems)
    session.settle()
    return session
