"""The Timeline menu: zoom, the loop, markers, muted bars and lanes."""

from collections.abc import Callable
from functools import partial

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu

from rtsep.gui.shell.layout import Layout
from rtsep.gui.timeline.tools import ZOOM_STEP
from rtsep.locate.scene import RESIDUAL
from rtsep.music.markers import marker_at


def fill_timeline_menu(menu: QMenu, window: Layout, add: Callable[..., QAction]) -> None:
    """`add` takes an entry's text, its keys, what it does, when it can, and perhaps its tick."""
    session, selection, timeline = window.session, window.selection, window.timeline
    axis, looper = timeline.axis, timeline.looper

    def remixing() -> bool:
        return window.mode == "remix" and session.song is not None

    def looping() -> bool:
        return remixing() and session.loop is not None

    def marked() -> bool:
        return remixing() and bool(session.markers)

    def shown(act: Callable[[], object]) -> Callable[[], None]:
        def show_and_act() -> None:
            window.stage.show_timeline()
            act()

        return show_and_act

    def switch_following() -> None:
        axis.follows = not axis.follows

    def name_marker() -> None:
        if there := marker_at(session.markers, session.seconds):
            timeline.flags.rename(there)
        else:
            timeline.add_marker(ask_name=True)

    def delete_marker() -> None:
        there = marker_at(session.markers, session.seconds)
        session.markers = [marker for marker in session.markers if marker != there]

    def mute_the_loop() -> None:
        """If it is muted there already, it comes back."""
        if (channel := selection.current) and (loop := session.loop):
            is_muted = any(a <= loop[0] and loop[1] <= b for a, b in channel.muted_spans)
            channel.mute_span(*loop, muted=not is_muted)

    add("Zoom in", "Ctrl++ Ctrl+=", shown(partial(axis.zoom, ZOOM_STEP)), remixing)
    add("Zoom out", "Ctrl+-", shown(partial(axis.zoom, 1 / ZOOM_STEP)), remixing)
    add("Show the whole song, or the loop", "Z", shown(axis.fit), remixing)
    add("Follow the playhead", "F", switch_following, remixing, lambda: axis.follows)
    menu.addSeparator()
    add("Halve the loop", "/", partial(looper.scale, 0.5), looping)
    add("Double the loop", "*", partial(looper.scale, 2), looping)
    add("Loop this section", "Shift+L", lambda: looper.loop_section(session.seconds), marked)
    add(
        "Mute the source in the loop",
        "Shift+M",
        shown(mute_the_loop),
        lambda: looping() and selection.current and selection.current.key <= RESIDUAL,
    )
    menu.addSeparator()
    add("Add a marker", "A", shown(partial(timeline.add_marker, ask_name=False)), remixing)
    add("Name the marker here", "Shift+A", shown(name_marker), remixing)
    add(
        "Delete the marker here",
        "Ctrl+Del",
        delete_marker,
        lambda: remixing() and marker_at(session.markers, session.seconds),
    )
    add("Previous marker", "Ctrl+Left", partial(timeline.flags.jump, -1), marked)
    add("Next marker", "Ctrl+Right", partial(timeline.flags.jump, 1), marked)
    menu.addSeparator()
    add("Correct the beats…", "", shown(timeline.tools.beats.click), remixing)
