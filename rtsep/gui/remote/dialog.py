"""The window in which the host lets phones and controllers in. It owns both servers."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtCore import Signal
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QApplication, QDialog, QLayout, QLineEdit, QWidget

from rtsep import RtsepError, Session
from rtsep.gui.preferences import Preferences
from rtsep.gui.remote.code import Code
from rtsep.gui.widgets.basic import Button, Choice, Label, column, describe, frame, row

if TYPE_CHECKING:  # They load only when they are switched on.
    from rtsep.remote.osc import OscServer
    from rtsep.remote.web import WebRemote

_CODE_PIXELS = 216
_WIDTH = 2 * _CODE_PIXELS + 68
_USUAL_OSC = "9000"


class _Card(QWidget):
    def __init__(self, title: str, explanation: str, renew: Callable[[], None]) -> None:
        super().__init__()
        self.code = Code(f"The code for {title.lower()}", _CODE_PIXELS)
        self.copy = Button("Copy link", f"Copy the link for {title.lower()}", self._copy)
        self.renew = Button("New code", f"Make a new code for {title.lower()}", renew)
        self.cover = column(None)
        self.code.setLayout(self.cover)
        words = Label(title, "strong"), Label(explanation, "dim", wrap=True)
        inside = column(
            *words,
            None,
            row(None, self.code, None, gap=0),
            row(self.copy, self.renew),
            margins=(12, 12),
        )
        self.setLayout(column(frame(inside, "panel")))
        self.link = ""

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.link)

    def display(self, link: str, *, shown: bool = True) -> None:
        self.link = link
        self.code.display(link if shown else "")


class RemoteDialog(QDialog):
    guest_link_changed = Signal(str)
    """It gives "" when phones are switched off."""

    phones_admitted = Signal()

    def __init__(self, parent: QWidget, session: Session, preferences: Preferences) -> None:
        super().__init__(parent)
        self.setWindowTitle("Phones and controllers")
        self._session, self._preferences = session, preferences
        self.web: WebRemote | None = None
        self.osc: OscServer | None = None

        self.phones = Button("Let phones join", "Serve the page for phones", checkable=True)
        self.phones.clicked.connect(self.switch_phones)
        self.address = Choice("Address", "This computer's address in the codes", self._choose, 14)
        self.guests = _Card(
            "Guests",
            "They search, queue their own songs, and follow the words.",
            lambda: self._renew(guest=True),
        )
        self.host = _Card(
            "The host",
            "It adds the transport, the queue's order and the mixer. Keep it to yourself.",
            lambda: self._renew(guest=False),
        )
        self.reveal = Button("Show the code", "Show the host's code", self._reveal, role="slot")
        self.reveal.setFixedSize(_CODE_PIXELS, _CODE_PIXELS)
        self.host.cover.insertWidget(0, self.reveal)
        self._cards = frame(row((self.guests, 1), (self.host, 1)))

        self.listening = Button("Listen for OSC", "Obey OSC controllers", checkable=True)
        self.listening.clicked.connect(self.switch_osc)
        self.osc_endpoint = QLineEdit(preferences.get("osc", "") or _USUAL_OSC)
        describe(self.osc_endpoint, "OSC port", "A port, or an address and a port")
        self.trouble = Label("", "strong", wrap=True)
        self._lay_out()
        self._refresh()
        if preferences.get("osc", ""):
            self.switch_osc(True)

    def _lay_out(self) -> None:
        about_phones = (
            "Phones on the same Wi-Fi scan a code, and need no app or internet. The connection is "
            "plain HTTP, so use a network that you trust."
        )
        about_osc = (
            "For TouchOSC, Companion and the like. A port alone serves this computer only. With an "
            "address, as in 0.0.0.0:9000, anyone on the network has full control."
        )
        layout = column(
            row(Label("Phones", "title"), None, self.address, self.phones),
            Label(about_phones, "dim", wrap=True),
            self._cards,
            10,
            row(Label("Controllers", "title"), None, self.osc_endpoint, self.listening),
            Label(about_osc, "dim", wrap=True),
            self.trouble,
            row(None, Button("Close", "Close this window", self.accept, role="primary")),
            margins=(18, 16),
        )
        layout.addStrut(_WIDTH)
        layout.setSizeConstraint(QLayout.SizeConstraint.SetFixedSize)
        self.setLayout(layout)

    def _refresh(self, trouble: str = "") -> None:
        web = self.web
        self.phones.setChecked(bool(web))
        self.listening.setChecked(bool(self.osc))
        self.osc_endpoint.setEnabled(not self.osc)
        self._cards.setVisible(bool(web))
        self.address.setVisible(bool(web) and len(self.address.values) > 1)
        self.guests.display(web.guest_link if web else "")
        self.host.display(web.host_link if web else "", shown=self.reveal.isHidden())
        self.trouble.say(trouble)
        self.trouble.setVisible(bool(trouble))
        self.guest_link_changed.emit(self.guests.link)

    def switch_phones(self, on: bool) -> None:
        if self.web:
            self.web.close()
        self.web = None
        try:
            if on:
                from rtsep.remote.web import WebRemote

                self.web = web = WebRemote(self._session)
                self.address.offer((each, each, "") for each in web.addresses())
                self.phones_admitted.emit()
        except RtsepError as error:
            self._refresh(str(error))
        else:
            self._refresh()

    def switch_osc(self, on: bool) -> None:
        """Unlike the phones, it comes on again at the next start."""
        if self.osc:
            self.osc.close()
        self.osc, endpoint = None, self.osc_endpoint.text().strip() or _USUAL_OSC
        try:
            if on:
                from rtsep.remote.osc import OscServer

                self.osc = OscServer(self._session, endpoint)
        except RtsepError as error:
            self._refresh(str(error))
        else:
            self._preferences.set("osc", endpoint if on else "")
            self._refresh()

    def _choose(self, address: object) -> None:
        if self.web:
            self.web.address = str(address)
        self._refresh()

    def _renew(self, *, guest: bool) -> None:
        if self.web:
            self.web.renew_keys(guest=guest, host=not guest)
        self._refresh()

    def _reveal(self) -> None:
        self.reveal.hide()
        self._refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        self.reveal.show()
        self._refresh()

    def close_servers(self) -> None:
        for server in (self.web, self.osc):
            if server:
                server.close()
        self.web = self.osc = None
