import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep.karaoke.belongings import find_belongings
from rtsep.karaoke.pictures import Projector, graphics_reel
from tests.karaoke.material import COLOURS, disc
from tools.checks.fuzz import check_graphics
from tools.quality.picture_sync import make_video, time_shown

RED, BLUE, BLACK = [0, 0, 255], [255, 0, 0], [0, 0, 0]


def settled(projector, seconds):
    deadline = time.monotonic() + 60
    while not ((shown := projector.picture_at(seconds)) and -0.01 < seconds - shown.seconds < 0.04):
        assert not projector.error
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return shown


@pytest.mark.parametrize(
    ("name", "codec", "start"),
    [("a.mp4", "libx264", 0), ("a.mkv", "mpeg4", 0), ("a.ts", "mpeg2video", 9)],
)
def test_a_video_shows_the_frame_for_each_place_after_any_seek(tmp_path, name, codec, start):
    found = find_belongings(make_video(tmp_path / name, codec=codec, start=start))
    projector = Projector(found.video, found.video_start_seconds)
    for seconds in (0.1, 0.5, 5.5, 1.3, 1.35, 1.4, 4.0, 0.05, 5.9):
        assert time_shown(settled(projector, seconds)) == pytest.approx(seconds, abs=0.05)
    projector.close()


def test_graphics_are_drawn_from_any_place():
    tile = [0, 2, 1, 1, *[0x3F] * 12]
    data = disc((0, *COLOURS), (1, 1, [1]), (2, 6, tile), (3, 38, tile), (4, 1, [2]))

    def corners(seconds):
        pixels = next(graphics_reel(data)(seconds)).pixels
        return pixels[0, 0, :3].tolist(), pixels[-1, -1, :3].tolist()

    assert [corners(s) for s in (4.5, 1.5, 2.5, 3.5)] == [
        (BLUE, BLUE),
        (RED, RED),
        (BLUE, RED),
        (BLACK, RED),
    ]
    assert [picture.seconds for picture in graphics_reel(data)(1.5)] == [1, 2, 3, 4]


@given(
    st.lists(st.tuples(st.sampled_from([1, 2, 6, 20, 24, 28, 30, 38, 63]), st.binary(max_size=16)))
)
def test_any_commands_give_pictures_in_order(commands):
    check_graphics(b"".join((bytes([9, n, 0, 0]) + data).ljust(24, b"\0") for n, data in commands))


def test_a_file_with_no_picture_is_reported(tmp_path):
    (tmp_path / "a.mp4").write_bytes(b"not a video")
    projector = Projector(tmp_path / "a.mp4")
    while not projector.error:
        assert projector.picture_at(0) is None
        time.sleep(0.01)
    assert "a.mp4" in str(projector.error)
