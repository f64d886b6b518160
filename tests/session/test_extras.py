import os
import shutil
from importlib.util import find_spec

import pytest

from rtsep import RtsepError
from rtsep.methods.whole.large.model import require
from rtsep.session.extras import add_extra, bytes_to_download
from rtsep.system.installation import extras_folder, prepare_process
from tests.installed import installed  # noqa: F401

pytestmark = pytest.mark.usefixtures("installed")


@pytest.fixture
def server(request):
    return request.getfixturevalue("installed")


def test_an_extra_can_be_imported_once_its_stated_size_has_arrived(server):
    sizes = {path.stem: path.stat().st_size for path in server.folder.iterdir()}
    assert bytes_to_download("studio") == sizes["shared_part"] + sizes["studio_part"]
    assert not find_spec("studio_part")
    add_extra("studio", (shares := []).append)
    assert shares == sorted(shares)
    assert shares[0] < 0.2 < 0.9 < shares[-1] <= 1
    assert find_spec("studio_part")
    assert find_spec("studio_part_compiled")
    assert not list(extras_folder().rglob("*script*"))
    assert bytes_to_download("studio") == 0
    assert bytes_to_download("lyrics") == sizes["lyrics_part"]


def test_what_two_extras_share_is_downloaded_once(server):
    for name in ("lyrics", "studio", "studio"):
        add_extra(name, lambda _: None)
    assert server.asked == ["/shared_part.whl", "/lyrics_part.whl", "/studio_part.whl"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "arrived damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[::-1]), "arrived damaged"),
        (lambda path: path.unlink(), "Cannot download studio_part.*404"),
    ],
)
def test_a_failed_download_leaves_nothing_and_can_be_repeated(server, spoil, cause):
    whole = (wheel := server.folder / "studio_part.whl").read_bytes()
    spoil(wheel)
    with pytest.raises(RtsepError, match=cause):
        add_extra("studio", lambda _: None)
    assert not find_spec("shared_part")
    assert not list(extras_folder().iterdir())
    wheel.write_bytes(whole)
    add_extra("studio", lambda _: None)
    assert find_spec("studio_part")


@pytest.mark.parametrize("when", [0, 0.45, 0.9])
def test_cancelling_leaves_nothing(when):
    def progress(share):
        if share >= when:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        add_extra("studio", progress)
    assert not list(extras_folder().iterdir())


def test_a_full_disk_is_named_before_anything_is_downloaded(server, monkeypatch):
    full = shutil.disk_usage(server.folder)._replace(free=3_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(RtsepError, match="needs 10 MB on the disk, and only 3 MB"):
        add_extra("studio", lambda _: None)
    assert not server.asked


def test_the_extras_of_another_version_make_way():
    (old := extras_folder().with_name("01234567") / "studio").mkdir(parents=True)
    add_extra("lyrics", lambda _: None)
    assert not old.parent.exists()


def test_the_command_adds_what_an_error_says_is_missing(rtsep_command):
    with pytest.raises(RtsepError, match=r"Help, Add studio quality\. Or run: rtsep add studio\Z"):
        require("studio_part", "A model", "onnx")
    status, _, said = rtsep_command("add", "studio")
    assert (status, "2 MB" in said) == (0, True)
    require("studio_part", "A model", "onnx")


def test_children_get_no_settings_of_another_python(monkeypatch):
    monkeypatch.setenv("PYTHONHOME", "/another/python")
    prepare_process()
    assert [name for name in os.environ if name.startswith("PYTHON")] == ["PYTHONNOUSERSITE"]
