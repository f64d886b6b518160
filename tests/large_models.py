"""Fixtures for tests of the large models."""

from types import SimpleNamespace

import pytest

from rtsep.methods.whole.large import scheduler
from tests.slow_model import SlowModel, until


@pytest.fixture
def stem_cache(tmp_path, monkeypatch):
    """Empty, while the kernels' cache stays. Afterwards no child may be left."""
    monkeypatch.setattr("rtsep.methods.whole.large.cache.cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(scheduler, "LINGER_SECONDS", 0)
    yield tmp_path / "cache" / "stems"
    until(lambda: not scheduler.SCHEDULER.child)


@pytest.fixture
def slow_model(stem_cache, tmp_path, monkeypatch):
    """It takes the place of Demucs."""
    (tmp_path / "slow").mkdir()
    model = SlowModel(tmp_path / "slow")
    monkeypatch.setattr("rtsep.methods.whole.demucs.method.open_model", lambda _: model)
    monkeypatch.setattr("rtsep.system.child.NICENESS", 1)  # Or a busy machine would starve it.
    return model


@pytest.fixture
def in_this_process(stem_cache, monkeypatch):
    """Saves the seconds that each child would spend on imports."""
    child = SimpleNamespace(call=lambda work, *given, progress: work(*given), close=lambda: None)
    monkeypatch.setattr(scheduler, "ChildProcess", lambda *_, **__: child)
    monkeypatch.setattr("rtsep.methods.whole.demucs.method.ChildProcess", lambda *_, **__: child)
