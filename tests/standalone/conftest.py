"""One small build of both plugins serves all of these tests."""

import importlib.util
import sys
from dataclasses import replace

import pytest

from rtsep.standalone.building import build_bundles
from rtsep.standalone.products import PRODUCTS
from rtsep.standalone.targets import TARGETS, own_target_name
from tests.conftest import need
from tests.standalone.sounds import RATES


@pytest.fixture(scope="session")
def target():
    """With code for the oldest processor only, which halves the wait."""
    if sys.platform != "linux":
        pytest.skip("these tests use hosts and tools of Linux")
    need(importlib.util.find_spec("ziglang"), "the plugin extra is not installed")
    own = TARGETS[own_target_name()]
    return replace(own, processors=own.processors[:1])


@pytest.fixture(scope="session")
def bundles(target, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundles")
    build_bundles(list(PRODUCTS.values()), target, folder, rates=RATES)
    (folder / "lv2").mkdir()  # lilv complains of any other folder on its path.
    (folder / "lv2/rtsep.lv2").symlink_to(folder / "rtsep.lv2")
    return folder


@pytest.fixture
def stems_lv2(bundles):
    return bundles / "rtsep.lv2/stems.so"


@pytest.fixture
def position_lv2(bundles):
    return bundles / "rtsep.lv2/position.so"
