"""The Studio quality switch, which is remembered with its model, and what it has to say."""

from pathlib import Path

from rtsep import Notice
from rtsep.gui.preferences import Preferences
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Button
from rtsep.gui.widgets.extras import with_extra
from rtsep.gui.widgets.notices import Offer
from rtsep.methods.registry import METHODS
from rtsep.session.studio_plans import ConsentError

_ON, _MODEL = "studio", "studio_model"


class StudioSwitch(Button):
    def __init__(self, selection: Selection, preferences: Preferences) -> None:
        super().__init__(
            "Studio quality",
            "A large model works ahead of the playhead, and takes over wherever it is ready",
            self.toggle_studio,
            checkable=True,
        )
        self._session, self._notices = selection.session, selection.notices
        self._preferences = preferences
        model = Path(text) if (text := preferences.get(_MODEL, "")) else None
        is_gone = model and model.is_absolute() and not model.exists()
        self._session.studio_model = None if is_gone else model
        self._session.studio = preferences.get(_ON, False)

    @property
    def applies(self) -> bool:
        return self._session.song is not None and not METHODS[self._session.method].ready_made

    def _turn(self, on: bool) -> None:
        self._preferences.set(_ON, on)
        with self._notices.guard():
            self._session.studio = on
        self.refresh()

    def toggle_studio(self) -> None:
        if self._session.studio:
            self._turn(False)
        else:
            self._turn_on()

    def _turn_on(self) -> None:
        self.refresh()  # The click has lit the button, and a download may come first.
        with_extra(self, "studio", lambda: self._turn(True))

    def use_model(self, model: Path | None) -> None:
        self._session.studio_model = model
        self._turn_on()

    def offers_for(self, notice: Notice) -> list[Offer]:
        if not isinstance(notice.error, ConsentError):
            return []
        return [("Download", self._session.allow_download), ("Not now", lambda: self._turn(False))]

    @property
    def explanation(self) -> str:
        """For the status line, while the model is at work."""
        if not (progress := self._session.studio_progress) or progress.share == 1:
            return ""
        heard = "You are hearing it." if progress.heard else "The built-in network plays here."
        return f"Studio quality: {progress.share:.0%} of the song is ready. {heard}"

    def refresh(self) -> None:
        session = self._session
        self.setEnabled(self.applies)
        self.setChecked(session.studio)
        if (progress := session.studio_progress) and progress.share:  # Only a model that works.
            model = session.settings.model
            self._preferences.set(
                _MODEL, str(model.absolute() if model and model.exists() else model or "")
            )
