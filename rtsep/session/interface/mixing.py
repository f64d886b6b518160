"""Channels, regions, moves and MIDI."""

from collections.abc import Iterator
from dataclasses import replace

from rtsep.engine.rules import HIGHEST_HZ, Binding, is_place
from rtsep.errors import check_choice
from rtsep.session import edits
from rtsep.session.analysis import slot_named, source_names
from rtsep.session.channel import UNPLACED, Channel
from rtsep.session.interface.base import Base, locked
from rtsep.session.spectra import Spectra, spectra_around, spectra_of


class Mixing(Base):
    @property
    def channels(self) -> dict[int, Channel]:
        """By `key`: the sources, the regions, the residual, any microphone, and the master."""
        return self._channels.by_key

    def get(self, name: str) -> Channel | None:
        """The one channel that a name, a number or a place picks now, if there is one."""
        with self._workers.lock:
            return found[0] if len(found := self._channels.find(name)) == 1 else None

    @locked
    def __getitem__(self, name: str) -> Channel:
        """Like `get`, but it waits for the analysis if need be. A place may pick many, or none."""
        name = str(name)
        if not (self.get(name) or is_place(name) or self._player.final) and self.song:
            self.settle()
        plan = self._player.expected
        names = dict(enumerate(source_names(plan) if plan else ()))
        if not is_place(name) and (channel := self.get(name)):
            return channel
        if not is_place(name) and slot_named(name, names) is None:
            known = [*names.values(), *(channel.name for channel in self.channels.values())]
            check_choice("source", name, dict.fromkeys(known))
        return Channel(self._channels, UNPLACED, name)

    @locked
    def add_region(
        self,
        name: str | None = None,
        *,
        pan: edits.Bounds = (-1, 1),
        hz: edits.Bounds = (0, HIGHEST_HZ),
    ) -> Channel:
        """Pin a range of pan and of frequency as a source, which takes all the sound inside it."""
        name = self._channels.add_region(name, pan, hz)
        return self.get(name) or Channel(self._channels, UNPLACED, name)

    @locked
    def move_region(self, channel: Channel, pan: edits.Bounds, hz: edits.Bounds) -> None:
        region = channel.region
        self._channels.set_region(channel, "move", region and replace(region, pan=pan, hz=hz))

    @locked
    def remove_region(self, channel: Channel) -> None:
        self._channels.set_region(channel, "remove", None)

    @locked
    def reset(self, *, only_moves: bool = False) -> None:
        """`Channel.reset`, for all of them."""
        rules = self.settings.rules if only_moves else ()
        what = "clear moves" if only_moves else "reset the mixer"
        self._history.edit(what, settings=replace(self.settings, rules=rules, moves=()))

    @property
    def bypass(self) -> bool:
        """Set it to hear the original. It is no edit, and the controls keep their values."""
        return self._channels.bypass

    @bypass.setter
    def bypass(self, bypass: bool) -> None:
        self._channels.bypass = bool(bypass)

    @property
    def recording_moves(self) -> bool:
        """While it is set and a song plays, changes of the controls are kept as moves."""
        return self._channels.recording_moves

    @recording_moves.setter
    def recording_moves(self, on: bool) -> None:
        self._channels.recording_moves = bool(on)

    @locked
    def learn_midi(self, channel: Channel, control: str) -> None:
        """Bind the next knob or key that a MIDI controller sends. `dismiss` its notice to stop."""
        self._midi.learn(channel, control)

    def midi_bindings(self, channel: Channel, control: str | None = None) -> list[Binding]:
        return self._midi.bindings_of(channel, control)

    @locked
    def forget_midi(self, channel: Channel, control: str | None = None) -> None:
        self._midi.forget(channel, control)

    def spectra(self) -> Spectra | None:
        """What each source sounds like now, for drawing."""
        return spectra_of(processor) if (processor := self._player.processor) else None

    def spectra_around(self, seconds: float) -> Iterator[Spectra]:
        """The same for the second up to a place in the song. It is slow, and needs no lock."""
        song, processor = self.song, self._player.processor
        return spectra_around(song, processor, seconds) if song and processor else iter(())
