"""Says so when a method cannot split the mix, and offers the one that can."""

from collections.abc import Callable

from rtsep.engine.planning import USE_STEMS, Plan
from rtsep.gui.channels import Channels

_SECONDS_TO_JUDGE = 3
_SILENT_DB = -70
_ONE_PLACE = "This method finds at most one source: the sound seems to come from one place."


class Adviser:
    def __init__(self, channels: Channels, use_method: Callable[[str], None]) -> None:
        self._channels, self._player, self._use_method = channels, channels.player, use_method
        self._judged: Plan | None = None
        self._processor: object = None
        self._several_at_frame, self._advised = 0, False
        self._faults: list[str] = []

    def _advise(self, text: str) -> None:
        self._advised = True
        offer = "Split by instrument", lambda: self._use_method("stems")
        self._player.notices.tell("advice", text.replace(USE_STEMS, "").strip(), offer)

    def refresh(self) -> None:
        player, stream, processor = self._player, self._player.stream, self._player.processor
        if player.final is not self._judged:
            self._judged, self._advised = player.final, False
            player.notices.withdraw("advice")
            if player.final:
                self._judge(player.final)
        if not stream or not processor:
            return
        if (faults := processor.faults()) != self._faults:
            self._faults = faults
            player.notices.withdraw("effects")
            if faults:
                player.notices.tell("effects", " ".join(faults))
        if not processor.by_position or processor.plan.findings or player.provisional:
            return
        strips = self._channels.slots()
        several = sum(channel.is_source and channel.present for channel in strips) > 1
        if several and self._advised:
            self._advised = False
            player.notices.withdraw("advice")
        silent = all(channel.level_db < _SILENT_DB for channel in strips)
        if several or silent or processor is not self._processor or processor.settings.sources == 1:
            self._processor, self._several_at_frame = processor, stream.desk.frames
        waited_seconds = (stream.desk.frames - self._several_at_frame) / stream.sample_rate
        if waited_seconds > _SECONDS_TO_JUDGE and not self._advised:
            self._advise(_ONE_PLACE)

    def _judge(self, plan: Plan) -> None:
        found = plan.findings.routes if plan.findings else plan.split.parts if plan.split else None
        warnings = [note for note in plan.notes if "stems method" in note]
        if warnings:
            self._advise(" ".join(warnings))
        elif found is not None and len(found) < 2 and plan.settings.sources != 1:
            if plan.findings or plan.settings.method in ("cosine", "wavelet"):
                self._advise(_ONE_PLACE)
        elif plan.split and plan.notes:
            self._player.notices.tell("advice", " ".join(plan.notes))
