import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep import RtsepError, __version__
from rtsep.errors import check_number
from rtsep.session.bug_report import without_personal_paths

ROOTS = ("/home/", "/Volumes/", "~/", "C:\\Users\\", "d:/", "\\\\nas\\", "file:///", "\\\\?\\C:\\")
NAMES = st.lists(st.sampled_from(["Zoë", *" .'\",:;()-é"]), min_size=1, max_size=6).map(
    lambda parts: "Zoë" + "".join(parts)
)


@given(
    st.sampled_from(ROOTS),
    st.lists(NAMES, min_size=1, max_size=4),
    st.sampled_from(
        ["Cannot read {}: no such file.", "Exported to {}.", 'File "{}", line 3', "{}"]
    ),
)
def test_no_part_of_a_path_is_left(root, names, sentence):
    path = root + ("\\" if "\\" in root else "/").join(names) + ".mp3"
    assert without_personal_paths(sentence.format(path)) == sentence.format("<path>.mp3")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Cannot write to /media/My Stick: no room.", "Cannot write to <path>: no room."),
        ("Open http://192.168.1.4:8000/k3y on a phone", "Open <address> on a phone"),
        (
            "share = done / total, in 3/4 and/or 48 kHz",
            "share = done / total, in 3/4 and/or 48 kHz",
        ),
    ],
)
def test_the_rest_of_a_line_stays(text, shown):
    assert without_personal_paths(text) == shown


def test_the_names_of_the_user_and_the_computer_go(monkeypatch):
    monkeypatch.setattr("getpass.getuser", lambda: "anna")
    monkeypatch.setattr("platform.node", lambda: "attic.local")
    assert without_personal_paths("Anna's AirPods on ATTIC") == "<name>'s AirPods on <name>"


def test_a_traceback_still_names_the_code():
    with pytest.raises(RtsepError) as caught:
        check_number("A gain", "x", 0, 1)
    shown = without_personal_paths("".join(traceback.format_exception(caught.value)))
    assert 'File "rtsep/errors.py", line' in shown.replace("\\", "/")
    assert 'File "<path>.py", line' in shown


def test_the_command_quotes_the_end_of_the_log(rtsep_command, tmp_path, monkeypatch):
    monkeypatch.setenv("RTSEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("rtsep.session.bug_report.list_devices", list)
    lines = [f"Line {count}: exported to {tmp_path / 'a.wav'}." for count in range(500)]
    (tmp_path / "log.txt").write_text("\n".join(lines))
    status, report, _ = rtsep_command("report")
    assert status == 0
    assert f"rtsep {__version__}" in report
    assert "numba 0." in report
    assert "Line 499: exported to <path>.wav." in report
    assert "Line 1:" not in report
