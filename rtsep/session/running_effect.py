"""An effect as it plays: what it shows, its own window, and its restart."""

from typing import TYPE_CHECKING

from rtsep.dsp.state import Floats
from rtsep.errors import RtsepError

if TYPE_CHECKING:  # Most runs have no effect, and need not load the host.
    from rtsep.plugins.insert import Insert


class RunningEffect:
    """From `Channel.running`. It is equal to another for as long as the same plugin is loaded."""

    def __init__(self, insert: "Insert") -> None:
        self._insert = insert

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RunningEffect) and other._insert is self._insert

    def __hash__(self) -> int:
        return id(self._insert)

    @property
    def meters(self) -> dict[str, float]:
        """By name, the latest reading of each of `PluginInfo.meters`."""
        return self._insert.meters

    @property
    def isolated(self) -> bool:
        """Whether it has a process of its own: by `Effect.isolate`, or since rtsep crashed."""
        return self._insert.isolated

    @property
    def failed(self) -> bool:
        return self._insert.failed

    def recent_input(self) -> tuple[Floats, int]:
        """The last 8192 frames that reached it, in mono, and their rate. It starts with silence."""
        return self._insert.recent_input(), self._insert.instance.setup.sample_rate

    def open_window(self, parent: int) -> None:
        """Show the plugin's own window inside an X11 window, an HWND or an NSView.

        What is changed there becomes an edit of the session.
        """
        try:
            self._insert.instance.open_window(parent)
        except RtsepError as error:
            raise RtsepError(f"Cannot show {self._insert.info.title}, because {error}.") from None

    def close_window(self) -> None:
        """Call it before the parent is destroyed."""
        self._insert.instance.close_window()

    @property
    def window_size(self) -> tuple[int, int] | None:
        """The width and height that the window wants. None while it is not open."""
        return self._insert.instance.window_size
