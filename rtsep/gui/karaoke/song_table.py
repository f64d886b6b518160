"""The rows of the song list: covers, lengths and marks, in the order that a heading chooses."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import (
    QAbstractTableModel,
    QBuffer,
    QByteArray,
    QModelIndex,
    QPersistentModelIndex,
    QRect,
    QSize,
    Qt,
)
from PySide6.QtGui import QColor, QImage, QImageReader, QPixmap

from rtsep.gui.widgets import theme
from rtsep.gui.widgets.wording import plain, tip
from rtsep.karaoke.songbook import Listing
from rtsep.session.programme import Programme
from rtsep.session.song_finder import cover_of, searchable
from rtsep.session.tasks import Task, Workers
from rtsep.system.text import clock

Index = QModelIndex | QPersistentModelIndex
HEADINGS = ("Title", "Artist", "Length", "Words", "Notes", "Video")
TITLE, ARTIST, LENGTH, WORDS, NOTES, VIDEO = range(len(HEADINGS))
COVER_PIXELS = 36
_COVERS_KEPT = 400
_ROLE, _ALIGN = Qt.ItemDataRole, Qt.AlignmentFlag


def _thumbnail(song: str) -> QImage:
    """Worker's thread. It is the cover's middle square, twice as large as is shown."""
    (buffer := QBuffer()).setData(QByteArray(cover_of(Path(song))))
    reader, square = QImageReader(buffer), QRect(0, 0, 2 * COVER_PIXELS, 2 * COVER_PIXELS)
    size = reader.size().scaled(square.size(), Qt.AspectRatioMode.KeepAspectRatioByExpanding)
    if size.isEmpty() or max(size.width(), size.height()) > 10 * square.width():
        return QImage()
    reader.setScaledSize(size)
    square.moveCenter(QRect(0, 0, size.width(), size.height()).center())
    return reader.read().copy(square)


class SongTable(QAbstractTableModel):
    def __init__(self, programme: Programme, workers: Workers) -> None:
        super().__init__()
        self._programme, self._workers = programme, workers
        self.songs: Sequence[Listing] = ()
        self._covers = OrderedDict[str, QPixmap]()
        self._reading: Task | None = None
        self._blank = QPixmap(QSize(2, 2) * COVER_PIXELS)
        self._blank.fill(QColor(theme.PANEL))
        self._blank.setDevicePixelRatio(2)
        self._ranked: object = None  # The book and the column that `_ranks` are for.
        self._ranks: dict[str, int] = {}

    def _value_of(self, column: int) -> Callable[[Listing], Any]:
        """What a column is sorted by. Songs that have a mark come first."""
        values: dict[int, Callable[[Listing], Any]] = {
            TITLE: lambda song: searchable(song.title),
            LENGTH: lambda song: song.seconds,
            WORDS: lambda song: not self._programme.has_words(song),
            NOTES: lambda song: not song.has_notes,
            VIDEO: lambda song: not song.has_video,
        }
        return values[column]

    def show(self, text: str, column: int, *, descending: bool) -> None:
        book, songs = self._programme.book, self._programme.search(text)
        if column != ARTIST:  # That is the order of the book itself.
            if self._ranked != (book, column):
                ordered = sorted(book.listings, key=self._value_of(column))
                self._ranks = {song.path: rank for rank, song in enumerate(ordered)}
                self._ranked = book, column
            songs = sorted(songs, key=lambda song: self._ranks.get(song.path, 0))
        self.beginResetModel()
        self.songs = songs[::-1] if descending else songs
        self.endResetModel()

    def read_covers(self, first: int, last: int) -> None:
        """Fetch those of these rows in the background, unless some are being fetched already."""
        paths = [s.path for s in self.songs[first : last + 1] if s.path not in self._covers]
        if not paths or self._reading in self._workers.pending:
            return

        def keep(images: list[QImage]) -> None:
            for path, image in zip(paths, images, strict=True):
                image.setDevicePixelRatio(2)
                self._covers[path] = self._blank if image.isNull() else QPixmap.fromImage(image)
            while len(self._covers) > _COVERS_KEPT:
                self._covers.popitem(last=False)
            self.dataChanged.emit(self.index(0, TITLE), self.index(len(self.songs) - 1, TITLE))

        self._reading = self._workers.start("covers", "", lambda _: [*map(_thumbnail, paths)], keep)

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.songs)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(HEADINGS)

    def headerData(self, section: int, _: Qt.Orientation, role: int = _ROLE.DisplayRole) -> object:
        if role == _ROLE.TextAlignmentRole:
            return _alignment_of(section)
        return HEADINGS[section] if role == _ROLE.DisplayRole else None

    def _text_of(self, song: Listing, column: int) -> str:
        if column in (TITLE, ARTIST):
            return plain(song.title if column == TITLE else song.artist)
        if column == LENGTH:
            return clock(song.seconds) if song.seconds else ""
        return "" if self._value_of(column)(song) else "\N{CHECK MARK}"

    def data(self, index: Index, role: int = _ROLE.DisplayRole) -> object:
        song, column = self.songs[index.row()], index.column()
        if role == _ROLE.DisplayRole:
            return self._text_of(song, column)
        if role == _ROLE.DecorationRole and column == TITLE:
            return self._covers.get(song.path, self._blank)
        if role == _ROLE.ForegroundRole and column != TITLE:
            return QColor(theme.READY if column > LENGTH else theme.DIM)
        if role == _ROLE.TextAlignmentRole:
            return _alignment_of(column)
        return tip(song.path) if role == _ROLE.ToolTipRole else None


def _alignment_of(column: int) -> Qt.AlignmentFlag:
    return _ALIGN.AlignVCenter | (_ALIGN.AlignHCenter if column >= LENGTH else _ALIGN.AlignLeft)
