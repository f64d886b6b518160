"""Makes the engine's mixer match the channels: their values, their lanes and their effects."""

from collections.abc import Callable

from rtsep.engine.automation import ControlLane
from rtsep.engine.controls import COLUMN_OF, MASTER, to_column_value
from rtsep.engine.processor import Processor
from rtsep.engine.rules import EFFECT_CONTROL, with_effect_value
from rtsep.engine.sources import Strip, chain_of, leave_to_moves, send
from rtsep.errors import RtsepError
from rtsep.locate.scene import RESIDUAL
from rtsep.plugins.specs import Effect
from rtsep.plugins.values import edited
from rtsep.session.channel import Channel, Wiring
from rtsep.session.channel_keys import MICROPHONES
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.tasks import Task, Workers


class MixerDriver:
    def __init__(
        self,
        history: History,
        player: Player,
        workers: Workers,
        reports: Reports,
        refresh: Callable[[], None],
    ) -> None:
        """`refresh` leads to another call of `drive`."""
        self._history, self._player, self._refresh = history, player, refresh
        self._workers, self._reports = workers, reports
        self.loading: Task | None = None  # Of effects, which may compile.
        self._chains: dict[Strip, tuple[Effect, ...]] = {}  # Loaded, or on their way.

    def drive(self, wirings: dict[Channel, Wiring], processor: Processor | None) -> None:
        """The engine makes the moves itself, at their frames. This sends it all the rest."""
        lanes, values, chains = list[ControlLane](), [], {}
        for channel, wiring in wirings.items():
            if not (processor and (strip := wiring.strip)):
                continue
            resting, own = wiring.read(self._history.settings)
            # A microphone does not pass through the engine, so its moves are made from here.
            is_in_engine = channel.key not in MICROPHONES
            moved = [c for c in own if is_in_engine and c not in wiring.touched]
            slot = channel.key if channel.key <= RESIDUAL else MASTER
            chain = place[1] if (place := chain_of(strip)) else -1
            for control in moved:
                start = None
                if control in COLUMN_OF:
                    start = to_column_value(control, resting.get(control))
                    leave_to_moves(strip, control)
                lanes.append(ControlLane((slot, 0, 0), chain, control, own[control], start))
            sent = COLUMN_OF if channel.key <= RESIDUAL else ("gain_db", "mute")
            values += [(strip, c, channel.get(c)) for c in sent if c not in moved]
            chains[strip] = resting["effects"] if is_in_engine else channel.get("effects")
            for control, (_, value) in wiring.touched.items():
                if EFFECT_CONTROL.fullmatch(control):
                    chains[strip] = with_effect_value(chains[strip], control, value)
        if processor:
            processor.automation.follow(lanes)  # First, or a lane that has gone could undo a value.
            processor.automation.show(self._player.seconds)
        for value in values:
            send(*value)
        if not self.loading:
            self._load_effects(chains)

    def _load_effects(self, chains: dict[Strip, tuple[Effect, ...]]) -> None:
        """A worker does it. While that is busy, only a knob's latest value waits."""
        changed = {s: chain for s, chain in chains.items() if self._chains.get(s) != chain}
        self._chains = chains

        def work(_: Task) -> RtsepError | None:
            failure = None
            for strip, effects in changed.items():
                try:
                    if strip.effects != effects:
                        strip.effects = effects
                except RtsepError as error:
                    failure = error
            return failure

        def done(failure: RtsepError | None) -> None:
            self.loading = None
            self._reports.tell(Topic.EFFECTS, failure)
            self._refresh()

        if changed:
            self.loading = self._workers.start("effects", "", work, done, done)

    def take_window_edits(self, wirings: dict[Channel, Wiring]) -> None:
        """Only while the rack holds what the state says."""
        for channel, wiring in wirings.items():
            strip, place = wiring.strip, chain_of(wiring.strip)
            if self.loading or not (strip and place) or strip.effects != self._chains.get(strip):
                continue
            for index, values, state in place[0].take_edits(place[1]):
                chain = list(channel.effects)
                chain[index] = edited(chain[index], values, state)
                channel.effects = chain
