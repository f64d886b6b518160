"""The stage that tells a hop where the sources are, from a survey of the whole recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.framing import Framing
from rtsep.dsp.state import Floats2, State, f32, floats
from rtsep.locate.scene import Scene, Stage


@dataclass(frozen=True)
class Route:
    """Where one source is at evenly spaced points in time, and where it is on the whole."""

    angles: NDArray[np.float64]
    delays_seconds: NDArray[np.float64]
    present: NDArray[np.bool_]
    angle: float
    delay_seconds: float
    inverted: bool


class Routes(State):
    points_per_hop: float
    first_point: float
    points_per_second: float
    behind_seconds: float  # From the newest input to the middle of the window that is due.
    angles: Floats2  # (source, point)
    delays_seconds: Floats2
    present: Floats2
    inverted: Floats2


def make_routes(
    routes: list[Route], point_seconds: float, framing: Framing, lookahead_hops: int
) -> Stage:
    def table(rows: list[NDArray[np.generic]]) -> Floats2:
        return floats(np.reshape(rows, (len(routes), -1) if routes else (0, 2)))

    behind_seconds = (
        framing.window_frames / 2 / framing.sample_rate + (lookahead_hops - 1) * framing.hop_seconds
    )
    state = Routes(
        points_per_hop=framing.hop_seconds / point_seconds,
        first_point=-behind_seconds / point_seconds,
        points_per_second=1 / point_seconds,
        behind_seconds=behind_seconds,
        angles=table([route.angles for route in routes]),
        delays_seconds=table([route.delays_seconds for route in routes]),
        present=table([route.present for route in routes]),
        inverted=table([np.array([route.inverted]) for route in routes]),
    )
    return Stage(_step, state)


def follow(routes: Routes, hops: int, seconds: float) -> None:
    """Say that the input is at `seconds` after so many hops, as a seek or a tempo has put it."""
    place = (seconds - routes.behind_seconds) * routes.points_per_second
    routes.first_point = place - hops * routes.points_per_hop


def _step(scene: Scene, routes: Routes) -> int:
    last = routes.angles.shape[1] - 1
    place = clamp(routes.first_point + f32(scene.hops) * routes.points_per_hop, f32(0), f32(last))
    point = min(int(place), last - 1)
    for slot in range(len(routes.angles)):
        angles = routes.angles[slot]
        scene.serial[slot], scene.awake[slot] = slot + 1, routes.present[slot, point] > 0
        scene.angle[slot] = angles[point] + (place - f32(point)) * (
            angles[point + 1] - angles[point]
        )
        scene.delay_seconds[slot] = routes.delays_seconds[slot, point]
        scene.inverted[slot] = routes.inverted[slot, 0] > 0
    return 0
