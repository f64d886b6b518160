"""The method and its options, presets, and karaoke."""

from dataclasses import replace
from typing import Any

from rtsep.engine.settings import PathLike, to_learnt, to_path
from rtsep.errors import RtsepError, check_choice
from rtsep.methods.registry import METHODS
from rtsep.session import edits, starting
from rtsep.session.analysis import known_pans
from rtsep.session.interface.base import Base, locked


class Separation(Base):
    @property
    def method(self) -> str:
        """Assign to change it as it plays. What was set under the last one is kept for a return."""
        return self.settings.method

    @method.setter
    def method(self, method: str) -> None:
        self.configure(method=method)

    def refusal_of(self, method: str) -> str:
        """Why a method cannot be used now, or "" if it can."""
        check_choice("method", method, METHODS)
        return starting.refusal_of(method, self.song, karaoke=self._karaoke)

    @locked
    def configure(self, **options: Any) -> None:
        """Change `method`, `latency`, `sources`, `model`, `instruments`, `variant`, `strength`.

        With `learnt`, a list, it forgets the learnt sources that are not in it.
        """
        for name in options:
            check_choice("option", name, ("method", "latency", *edits.OPTIONS))
        settings, final = self.settings, self._player.final
        if (method := options.get("method", settings.method)) != settings.method:
            if refusal := self.refusal_of(method):
                raise RtsepError(refusal)
            settings = edits.with_method(settings, method)
        if final and final.findings and options.get("latency", "offline") != "offline":
            # A stream numbers its sources as they come, so only a place still means the same one.
            pans = (known_pans(final) or {}).items()
            settings = edits.renamed(settings, {f"source-{n + 1}": f"@{p:.2f}" for n, p in pans})
        options["model"] = to_path("The model", options.get("model", settings.model))
        options["instruments"] = tuple(options.get("instruments", settings.instruments))
        options["learnt"] = to_learnt(options.get("learnt", settings.learnt))
        self._history.edit(next(iter(options)), settings=replace(settings, **options))

    @property
    def strength(self) -> float:
        """Of the stems method, from 0 to 1. Assign to it as it plays, and the sound glides."""
        return self.settings.strength

    @strength.setter
    @locked
    def strength(self, strength: float) -> None:
        settings = replace(self.settings, strength=strength)
        self._history.edit("strength", "strength", settings=settings)

    @property
    def chosen(self) -> tuple[str, str] | None:
        """The method that the settings come to and, for "auto", why. None until that is known."""
        return (final.settings.method, final.reason) if (final := self._player.final) else None

    @property
    def provisional(self) -> bool:
        """Whether another method stands in, while the song is analysed."""
        return self._player.provisional

    @locked
    def use_preset(self, preset: PathLike) -> None:
        """It sets the method and the faders. Your regions, effects, moves and names stay."""
        state = starting.with_preset(self.state, preset, live=not self.song)
        if state.settings.method != self.method and (why := self.refusal_of(state.settings.method)):
            raise RtsepError(f"The preset {preset} cannot be used here. {why}")
        self._history.edit("preset", settings=state.settings, preset=state.preset)

    @property
    def karaoke(self) -> bool:
        """Set it to take the voice out of this song and those that follow."""
        return self._karaoke

    @karaoke.setter
    @locked
    def karaoke(self, on: bool) -> None:
        self._karaoke = self._history.casual = bool(on)
        if on:
            settings = starting.without_voice(self.settings, self.song, strong=self._interactive)
            self._history.edit("karaoke", settings=settings)
