"""One place in a channel's chain, as the parts of its card read and edit it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rtsep import Channel, Effect, RunningEffect
from rtsep.gui.effects.plugin_list import PluginList
from rtsep.gui.effects.plugin_windows import PluginWindows
from rtsep.gui.selection import Selection
from rtsep.session.installed import acquit


@dataclass(frozen=True)
class Slot:
    selection: Selection
    plugins: PluginList
    windows: PluginWindows
    rearranged: Callable[[], object]
    key: int
    index: int

    @property
    def channel(self) -> Channel:
        return self.selection.session.channels[self.key]

    @property
    def effect(self) -> Effect:
        return self.channel.effects[self.index]

    @property
    def running(self) -> RunningEffect | None:
        return self.channel.running(self.index)

    def turn(self, name: str, value: float) -> None:
        self.selection.set(self.key, f"effect-{self.index + 1}.{name}", value)

    def change(self, *, merge: bool = False, **fields: Any) -> None:
        effects = list(self.channel.effects)
        effects[self.index] = replace(self.effect, **fields)
        self.selection.set(self.key, "effects", effects, merge=merge)

    def set_values(self, values: dict[str, Any], *, merge: bool = False) -> None:
        self.change(merge=merge, values={**self.effect.values, **values})

    def shift(self, by: int | None) -> None:
        """Move the effect along the chain, or with None, out of it."""
        effects = list(self.channel.effects)
        effect = effects.pop(self.index)
        if by is not None:
            effects.insert(self.index + by, effect)
        self.selection.set(self.key, "effects", effects, merge=False)
        self.rearranged()

    def choose_preset(self, name: str) -> None:
        asked = self.effect

        def apply(chosen: Effect) -> None:
            channel = self.selection.session.channels.get(self.key)
            if channel and channel.effects[self.index : self.index + 1] == (asked,):
                self.change(values=chosen.values, state=chosen.state)

        self.plugins.choose_preset(asked, name, apply)

    def isolate(self, plugin: str, isolate: bool) -> None:
        if not isolate:
            acquit(plugin)
        if isolate == self.effect.isolate:  # It was isolated only because of a crash.
            self.restart()
        self.change(isolate=isolate)

    def restart(self) -> None:
        self.channel.restart(self.index)
