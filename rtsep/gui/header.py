"""The top of the window: the three ways in, the song's name, and how it is separated."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSize, Signal
from PySide6.QtWidgets import QWidget

from rtsep.engine.rules import MICROPHONE_NAME
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.presets import installed_presets, make_settings, read_preset
from rtsep.gui import edits
from rtsep.gui.channels import Channels
from rtsep.gui.fitting import known_pans
from rtsep.gui.icons import logo
from rtsep.gui.options import Options, has_options
from rtsep.gui.widgets import Button, Choice, Label, ShortLabel, frame, row
from rtsep.gui.wording import sentence
from rtsep.methods.registry import METHOD_SUMMARIES, READY, WHOLE_METHODS

MODES = {
    "remix": "Remix a song",
    "karaoke": "Sing along, without the voice",
    "live": "Separate the sound card's input",
}
_SUMMARIES = METHOD_SUMMARIES | {READY: "the stems that came with the recording"}
_LATENCIES = [
    ("offline", "Best quality", "Listens to the whole song first, exactly as an export does"),
    ("playback", "Playback", "At most 200 ms of delay. Finds the sources as they come."),
    ("live", "Live, 12 ms", "At most 12 ms of delay, for monitoring. It separates a little less."),
]
_STEM_METHODS = ("stems", "demucs", READY)


def _title(method: str) -> str:
    names = {READY: "Ready-made", "duet": "DUET", "dasss": "DASSS", "ase": "ASE"}
    return names.get(method, sentence(method))


def _explained(method: str) -> str:
    title = _title(method)
    return f"{title}: {_SUMMARIES[method].removesuffix(f' ({title})')}."


class Header(QWidget):
    mode_chosen = Signal(str)

    def __init__(self, channels: Channels) -> None:
        super().__init__()
        self._channels, self._player, self._document = channels, channels.player, channels.document
        self.home = Button("", "First screen", partial(self.mode_chosen.emit, "home"), role="flat")
        self.home.setIcon(logo())
        self.home.setIconSize(QSize(24, 24))
        self.tabs = {
            mode: Button(
                sentence(mode),
                explanation,
                partial(self.mode_chosen.emit, mode),
                role="tab",
                picture=mode,
                checkable=True,
            )
            for mode, explanation in MODES.items()
        }
        self.title = ShortLabel(role="title")
        self.method = Choice(
            "Method", "How the mix is split", lambda v: self.use_method(str(v)), 10
        )
        self.method.offer((m, _title(m), sentence(text)) for m, text in _SUMMARIES.items())
        self.options = Button("", "Options of this method", self.edit_options, picture="options")
        self.latency = Choice(
            "Latency", "Delay against quality", lambda v: self._use_latency(str(v)), 9
        )
        self.latency.offer(_LATENCIES)
        self.preset = Choice("Preset", "Ready-made settings", lambda v: self._use_preset(str(v)), 9)
        self.preset.setPlaceholderText("None")
        self.export = Button("Export", "Save the mix or the sources as audio", role="primary")
        for control in (self.method, self.options, self.latency, self.preset, self.export):
            control.setFixedHeight(28)
        self.tools = frame(
            row(
                Label("Method", "small"),
                row(self.method, self.options, gap=3),
                4,
                Label("Latency", "small"),
                self.latency,
                4,
                Label("Preset", "small"),
                self.preset,
                6,
                self.export,
                gap=6,
            )
        )
        self.setLayout(row(self.home, *self.tabs.values(), 16, (self.title, 1), self.tools, gap=2))
        self._from_preset: tuple[str, Settings] | None = None
        self._shown: object = None
        self.list_presets()

    def list_presets(self) -> None:
        options = []
        for name, path in installed_presets().items():
            description = ""
            with suppress(RtsepError):  # Choosing it will say what is wrong.
                description = read_preset(path)[1]
            options.append((name, sentence(name.replace("-", " ")), description))
        self.preset.offer(options)
        self._shown = None

    def allows(self, method: str) -> bool:
        song = self._player.song
        if method == READY:
            return bool(song and song.has_stems)
        return not song.is_folder if song else method not in WHOLE_METHODS

    def use_method(self, method: str) -> None:
        settings: Settings | None = edits.with_method(self._document.settings, method)
        if settings and method == "bayes" and not settings.instruments:
            settings = Options(self, settings).ask()
        self._shown = None
        if settings and self.allows(method):
            self._document.edit("method", settings=settings)

    def _resolved(self) -> Settings:
        settings, final = self._document.settings, self._player.final
        return replace(settings, method=final.settings.method) if final else settings

    def edit_options(self) -> None:
        if has_options(self._resolved().method) and (
            chosen := Options(self, self._resolved()).ask()
        ):
            self._document.edit("options", settings=chosen)

    def _use_latency(self, latency: str) -> None:
        settings, final = self._document.settings, self._player.final
        if final and final.findings and latency != "offline":
            # A stream numbers its sources as they come, so only a place still means the same one.
            pans = (known_pans(final) or {}).items()
            settings = edits.renamed(
                settings, {f"source-{n + 1}": f"@{pan:.2f}" for n, pan in pans}
            )
        self._document.edit("latency", settings=replace(settings, latency=latency))

    def _use_preset(self, name: str) -> None:
        now, self._shown = self._document.settings, None
        try:
            settings = make_settings(name, {"method": now.method, "latency": now.latency})
            if settings.method == now.method or (
                settings.method == "stems" and now.method in _STEM_METHODS
            ):
                options = {key: getattr(now, key) for key in ("model", "instruments", "variant")}
                kept = {key: getattr(settings, key) or value for key, value in options.items()}
                settings = replace(settings, method=now.method, **kept)
            if not self.allows(settings.method):
                raise RtsepError(
                    f"The preset {name} is for {settings.method}, which cannot take this input."
                )
        except RtsepError as error:
            self._player.notices.complain(error)
            return
        streaming = not self._player.song and settings.latency == "offline"
        settings = replace(
            settings,
            latency=now.latency if streaming else settings.latency,
            rules=(*(r for r in now.rules if r.source == MICROPHONE_NAME), *settings.rules),
            bindings=settings.bindings or now.bindings,
        )
        self._from_preset = name, settings
        self._document.edit("preset", settings=settings)

    @property
    def explanation(self) -> str:
        """One line on the method."""
        method, final = self._document.settings.method, self._player.final
        if method == "auto" and final:
            chosen = final.settings.method
            reason = next((note for note in final.notes if note.startswith("Chose")), "")
            return f"{_explained(chosen)} {reason}"
        return _explained(method)

    def refresh(self, mode: str) -> None:
        for name, tab in self.tabs.items():
            tab.setChecked(name == mode)
        song, settings, final = self._player.song, self._document.settings, self._player.final
        shown = mode, id(song), id(settings), id(final)
        if shown == self._shown:
            return
        self._shown, self._held = shown, (song, settings, final)  # So that their ids stay theirs.
        self.tools.setVisible(mode != "home")
        self.title.say("" if mode == "home" else song.title if song else "Live input")
        method = self._resolved().method
        chosen = f": {_title(method)}" if settings.method == "auto" and final else ""
        self.method.setItemText(self.method.values.index("auto"), f"Auto{chosen}")
        for each in _SUMMARIES:
            self.method.allow(each, self.allows(each))
        self.method.display(settings.method)
        self.options.setEnabled(has_options(method))
        self.latency.allow("offline", song is not None)
        self.latency.setEnabled(method not in (*WHOLE_METHODS, READY))
        self.latency.display(settings.latency if self.latency.isEnabled() else "offline")
        preset = self._from_preset
        self.preset.display(preset[0] if preset and preset[1] == settings else None)
        self.export.setVisible(song is not None)
