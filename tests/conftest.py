import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import soundfile
from hypothesis import settings

from rtsep.cli.main import main
from rtsep.plugins.search_paths import PATH_VARIABLES
from tests import listening
from tests.signals import RATE, trio
from tools.rigs.servers import Jack, PipeWire, Pulse

pytest_plugins = ["tests.large_models"]
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.


def need(present, reason):
    """Skip without something optional, except in CI, which has everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def _children_import_this_rtsep(monkeypatch):
    """Another checkout may be the one that is installed."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)


@pytest.fixture(autouse=True)
def _no_installed_plugins(monkeypatch):
    """Scanning a musician's collection could take minutes."""
    for variable in PATH_VARIABLES.values():
        monkeypatch.setenv(variable, "")
    monkeypatch.setattr("rtsep.plugins.search_paths._usual_folders", lambda _: [])


@pytest.fixture(autouse=True)
def _no_earlier_takes(monkeypatch, tmp_path_factory):
    """A test that kills a recording must not leave it to be offered to the user, or to the next."""
    state = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("XDG_STATE_HOME", str(state))
    monkeypatch.setattr("platformdirs.user_state_path", lambda name: state / name)


@pytest.fixture(autouse=True)
def _servers_stay_on_loopback(monkeypatch):
    monkeypatch.setenv("RTSEP_REMOTE", "127.0.0.1:0")


@pytest.fixture(autouse=True)
def _children_get_their_turn(monkeypatch):
    """The tests keep every core busy, which would starve work in the background."""
    monkeypatch.setattr("rtsep.system.child.run_only_when_idle", lambda _: None)


@pytest.fixture
def rtsep_command(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return (
            status,
            out,
            "".join(line for line in err.splitlines(True) if "Compiling" not in line),
        )

    return run


@pytest.fixture
def trio_file(tmp_path):
    soundfile.write(tmp_path / "trio.wav", trio().sum(axis=0), RATE, "PCM_24")
    return tmp_path / "trio.wav"


@pytest.fixture
def recordings():
    folder = Path(os.environ.get("RTSEP_AUDIO", Path(__file__).parents[2] / "shared" / "audio"))
    if not folder.is_dir():
        pytest.skip("the recordings are absent: set RTSEP_AUDIO to their folder")
    return folder


@pytest.fixture
def jack():
    """A JACK server with no sound card. Its `environment` leads a child process to it."""
    need(shutil.which("jackd") and sys.platform == "linux", "jackd is not installed")
    with Jack() as server:
        yield server


@pytest.fixture
def song(tmp_path):
    """Its name would be markup to a careless label."""
    soundfile.write(tmp_path / "<b>R&B.wav", listening.notes().sum(axis=0), listening.RATE, "FLOAT")
    return tmp_path / "<b>R&B.wav"


@pytest.fixture
def stems(tmp_path):
    """The three notes as ready-made stems, which need no separating."""
    (tmp_path / "stems").mkdir()
    for name, part in zip(("bass", "guitar", "vocals"), listening.notes(), strict=True):
        soundfile.write(tmp_path / "stems" / f"{name}.wav", part, listening.RATE, "FLOAT")
    return tmp_path / "stems"


@pytest.fixture(params=["pulseaudio", "pipewire"])
def pulse(request):
    """Each of the servers that speak PulseAudio's protocol, with no sound card."""
    kind = {"pulseaudio": Pulse, "pipewire": PipeWire}[request.param]
    programs = ["pulseaudio"] if kind is Pulse else ["pipewire-pulse", "wireplumber"]
    need(all(map(shutil.which, [*programs, "pactl"])), f"{programs[0]} is not installed")
    with kind() as server:
        yield server
