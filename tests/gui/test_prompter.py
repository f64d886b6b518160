import numpy as np
import pytest
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from rtsep.files.lyrics import parse_lyrics
from rtsep.gui.karaoke.prompter import LIT, draw_words

pytestmark = pytest.mark.usefixtures("qapp")


def drawn(text, seconds):
    """Return which pixels have any ink, and which are lit."""
    image = QImage(900, 400, QImage.Format.Format_RGB32)
    image.fill(0xFF000000)
    with QPainter(image) as painter:
        draw_words(painter, QRectF(image.rect()), 48, parse_lyrics(text), seconds, 1)
    pixels = np.frombuffer(image.constBits(), np.uint32).reshape(400, 900)
    return pixels != 0xFF000000, pixels == QColor(LIT[0]).rgb()


def bands(pixels):
    """How many rows of text there are."""
    return int((np.diff(pixels.any(axis=1).astype(int)) == 1).sum())


def test_no_line_stays_through_the_outro():
    text = "[00:01]ONE\n[00:03]TWO\n[00:05]"
    assert bands(drawn(text, 4)[0]) == 2
    assert not drawn(text, 8.1)[0].any()


def test_parts_that_sing_together_light_together():
    text = "[00:01]v1:<00:01>ONE <00:02>TWO<00:04>\n[00:01]v2:<00:01>SIX <00:02>TEN<00:05>"
    assert bands(drawn(text, 2.5)[1]) == 2


@pytest.mark.parametrize("words", ["סירה <00:02>baby של נייר!", "baby <00:02>סירה של נייר!"])
def test_a_hebrew_line_runs_from_the_right_whatever_else_it_holds(words):
    ink, lit = (np.flatnonzero(p.any(axis=0)) for p in drawn(f"[00:01]<00:01>{words}<00:09>", 2))
    assert lit.min() > 450
    assert lit.max() > ink.max() - 8
