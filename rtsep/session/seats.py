"""Keeps the sources' numbers through a sound check, because their ports are named after them."""

from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.locate.scene import MAX_POSITIONS
from rtsep.locate.teaching import Seat, reseat
from rtsep.methods.registry import METHODS


def seats_for(plan: Plan, playing: Processor) -> dict[int, Seat]:
    """Where the sources that are playing go under this plan. It is empty if they start afresh."""
    method, before = METHODS[plan.settings.method], playing.plan
    finds_in_a_room = method.models_rooms and not (plan.findings or plan.split)
    was_by_position = METHODS[before.settings.method].by_position
    if not (finds_in_a_room and was_by_position and (plan.settings.learnt or before.seats)):
        return {}
    heard, rate = playing.sources(), playing.sample_rate
    seats = {
        slot: Seat(source.name, source.position, source.delay_frames / rate, slot in heard)
        for slot, source in dict(playing.sources_by_slot).items()
        if slot < MAX_POSITIONS
    }
    return reseat(seats, plan.settings.learnt, plan.settings.sources or MAX_POSITIONS)
