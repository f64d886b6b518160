"""What a survey comes to: which tracks were sources, their routes, and how well they explain it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.framing import symmetric_framing
from rtsep.dsp.stereo import angle_to_pan
from rtsep.locate.acoustics import Acoustics
from rtsep.locate.learnt import LearntSource
from rtsep.locate.locator import NEGLIGIBLE_DELAY_SECONDS
from rtsep.locate.room_survey import lay_out, leftness, sounds_diffuse
from rtsep.locate.route import Route
from rtsep.locate.scene import MAX_POSITIONS
from rtsep.locate.survey import ANGLE, DELAY, HISTOGRAM_ANGLES, WEIGHT, Survey

_STILL_ANGLE = np.radians(1.2)
_SAME_ANGLE = np.radians(4)
_SAME_DELAY_SECONDS = 1.2e-5
_SMOOTHING_SECONDS = 0.25
_PRESENT_SECONDS = 15
_PROMINENT = 0.9  # In the natural logarithm of the histogram.
_PROMINENT_BETWEEN = 1.8
_HEIGHT_BETWEEN = 0.04  # Of the highest maximum's.
_NOTICEABLE = 0.25
_UNCONFIRMED = 0.4  # On the merit of a track that stands still, yet makes no maximum.
_WHEN_EXPECTED = 0.2  # The merit that will do when the count is given.
_TRAVELLED_ANGLE = np.radians(10)
_WELL_HEARD_SECONDS = 1.0
_WELL_SUPPORTED = 0.15  # Of the best-supported source's strength.


@dataclass(frozen=True)
class Findings:
    routes: list[Route]  # From left to right.
    point_seconds: float
    sharpness: float  # The share of the sound that lies exactly on a source.
    dominance: float  # The share of the sources' energy that the strongest has.
    dominant_pan: float
    acoustics: Acoustics | None = None  # If the sound is diffuse, and the survey heard the room.


class _Maximum(NamedTuple):
    prominence: float
    angle: float
    height: float


@dataclass
class _Track:
    log: NDArray[np.float64]
    support: NDArray[np.float64]
    energy: float
    inverted: bool
    heard_seconds: float

    def mean(self, row: int) -> float:
        return float(self.log[row].sum() / self.log[WEIGHT].sum())

    @property
    def is_panned(self) -> bool:
        """Whether a pan pot alone could have put it where it is."""
        return (
            not self.inverted
            and abs(self.mean(DELAY)) * np.sin(2 * self.mean(ANGLE)) < _SAME_DELAY_SECONDS
        )

    @property
    def strength(self) -> float:
        return float(np.sqrt(self.support).sum())


def _blur(values: NDArray[np.float64], points: float) -> NDArray[np.float64]:
    reach = int(points) + 1
    return np.convolve(values, np.hanning(2 * reach + 1))[reach:-reach]


def _path(track: _Track, row: int, point_seconds: float) -> NDArray[np.float64]:
    """A running mean where the source was heard, joined by straight lines where it was not."""
    weight, sums = (_blur(track.log[r], _SMOOTHING_SECONDS / point_seconds) for r in (WEIGHT, row))
    heard = np.flatnonzero(weight > 0.1 * np.median(weight[weight > 0]))
    return np.interp(np.arange(len(weight)), heard, sums[heard] / weight[heard])


def _route(track: _Track, point_seconds: float) -> Route:
    weight, angle, delay = track.log[WEIGHT], track.mean(ANGLE), track.mean(DELAY)
    angles, delays = _path(track, ANGLE, point_seconds), _path(track, DELAY, point_seconds)
    if np.sqrt(np.average((angles - angle) ** 2, weights=weight)) < _STILL_ANGLE:
        angles[:] = angle
    if np.sqrt(np.average((delays - delay) ** 2, weights=weight)) < 5 * NEGLIGIBLE_DELAY_SECONDS:
        delays[:] = delay
    if abs(delay) * np.sin(2 * angle) < NEGLIGIBLE_DELAY_SECONDS:
        delays[:] = delay = 0
    present = _blur(weight, _PRESENT_SECONDS / point_seconds) > 1e-4 * weight.max()
    return Route(angles, delays, present, angle, delay, track.inverted)


def _are_one(a: _Track, b: _Track, point_seconds: float) -> bool:
    """Whether two tracks are one source: in one place, or one carrying on from the other."""
    lag = abs(a.mean(DELAY) - b.mean(DELAY)) * np.sin(2 * a.mean(ANGLE))
    if a.inverted != b.inverted or lag > _SAME_DELAY_SECONDS:
        return False
    apart = np.abs(_path(a, ANGLE, point_seconds) - _path(b, ANGLE, point_seconds))
    return bool(min(np.average(apart, weights=t.log[WEIGHT]) for t in (a, b)) < _SAME_ANGLE)


def _pan_maxima(survey: Survey) -> list[_Maximum]:
    """The histogram's maxima, the most prominent first."""
    smooth = _blur(survey.histogram[1:-1].astype(float), 4)
    height, maxima = np.log(smooth + 1e-4 * smooth.max() + 1e-30), []
    for top in np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])) + 1:
        sides = height[top::-1], height[top:]
        saddle = max(side[np.maximum.accumulate(side) <= height[top]].min() for side in sides)
        below, here, above = height[top - 1 : top + 2]
        place = top + 1 + 0.5 * (below - above) / (below - 2 * here + above)
        angle = np.interp(place, np.arange(len(HISTOGRAM_ANGLES)), HISTOGRAM_ANGLES)
        if abs(angle - np.pi / 4) < np.radians(46.5):
            share = float(smooth[top] / smooth.max())
            maxima.append(
                _Maximum(float(here - saddle), float(np.clip(angle, 0, np.pi / 2)), share)
            )
    return sorted(maxima, reverse=True)


def _distinct_tracks(survey: Survey, points: int, point_seconds: float) -> list[_Track]:
    """The tracks, strongest first, with twins joined."""
    tracks = survey.locator.tracks
    rows = zip(
        survey.log,
        survey.support,
        survey.energy,
        tracks.inverted,
        tracks.heard_seconds,
        strict=True,
    )
    found = [
        _Track(
            log[:, :points].astype(float),
            support.astype(float),
            float(energy),
            bool(inverted),
            float(heard),
        )
        for log, support, energy, inverted, heard in rows
        if log[WEIGHT].any()
    ]
    kept: list[_Track] = []
    for track in sorted(found, key=lambda track: -track.strength):
        if twin := next((other for other in kept if _are_one(track, other, point_seconds)), None):
            twin.log += track.log
            twin.support += track.support
            twin.energy += track.energy
        else:
            kept.append(track)
    return kept


def _rank(
    tracks: list[_Track], maxima: list[_Maximum], points: int, point_seconds: float
) -> list[tuple[float, Route]]:
    """Weigh the two witnesses. Return (merit, route), best first, where a merit of 1 convinces."""
    routes = [_route(track, point_seconds) for track in tracks]
    whole = sum(track.strength for track in tracks)
    panned = sum(track.strength for track in tracks if track.is_panned) >= 0.75 * whole
    backing, ranked = [0.0] * len(tracks), []
    for prominence, angle, height in maxima:
        gaps = [float(np.abs(route.angles - angle).min()) for route in routes]
        if gaps and min(gaps) < _SAME_ANGLE:
            nearest = int(np.argmin(gaps))
            backing[nearest] = max(backing[nearest], prominence)
        elif panned and prominence > _NOTICEABLE:
            # Two sources on one partial make a maximum too, but only between themselves.
            between = len({route.angle < angle for route in routes}) == 2
            if between and height < _HEIGHT_BETWEEN:
                continue
            needed = _PROMINENT_BETWEEN if between else _PROMINENT
            still = np.full(points, angle), np.zeros(points), np.ones(points, bool)
            ranked.append((prominence / needed, Route(*still, angle, 0, False)))
    for track, route, prominence in zip(tracks, routes, backing, strict=True):
        support = track.strength / tracks[0].strength / _WELL_SUPPORTED
        heard = track.heard_seconds / min(_WELL_HEARD_SECONDS, tracks[0].heard_seconds + 1e-9)
        merit = float(np.sqrt(support * heard))
        if not panned:
            merit += _WHEN_EXPECTED if prominence > _NOTICEABLE else 0
        elif prominence and track.is_panned:
            merit += prominence / _NOTICEABLE
        elif track is not tracks[0] and np.ptp(route.angles) < _TRAVELLED_ANGLE:
            merit *= _UNCONFIRMED
        ranked.append((merit, route))
    return sorted(ranked, key=lambda entry: -entry[0])


def in_a_room(survey: Survey, count: int | None, learnt: tuple[LearntSource, ...]) -> Findings:
    """There the sources are taken to stand still."""
    layout = lay_out(survey.room, symmetric_framing(survey.sample_rate), count, learnt)
    bearings, slots = layout.bearings, range(layout.sources)
    places = [(float(bearings.angle[s]), float(bearings.delay_seconds[s])) for s in slots]
    routes = [
        Route(
            np.full(2, angle),
            np.full(2, delay),
            np.ones(2, bool),
            angle,
            delay,
            bool(bearings.inverted),
        )
        for angle, delay in places
    ]
    energies = layout.energies()
    return Findings(
        routes=routes,
        point_seconds=1,
        sharpness=survey.exact_energy / (survey.all_energy + 1e-30),
        dominance=float(energies.max() / energies.sum()) if routes else 1,
        dominant_pan=-leftness(*places[energies.argmax()]) if routes else 0,
        acoustics=layout.acoustics,
    )


def conclude(survey: Survey, count: int | None, learnt: tuple[LearntSource, ...] = ()) -> Findings:
    """Keep the best `count` sources, or all that convince. The survey can go on afterwards."""
    if learnt or sounds_diffuse(survey.room):
        return in_a_room(survey, count, learnt)
    point_seconds = survey.steps_per_point * survey.hop_frames / survey.sample_rate
    points = min(survey.scene.hops // survey.steps_per_point + 2, survey.log.shape[2])
    tracks = _distinct_tracks(survey, points, point_seconds)
    ranked = _rank(tracks, _pan_maxima(survey), points, point_seconds)
    routes = [route for merit, route in ranked if merit >= (_WHEN_EXPECTED if count else 1)]
    strongest = max(tracks, key=lambda track: track.energy, default=None)
    return Findings(
        routes=sorted(routes[: count or MAX_POSITIONS], key=lambda route: route.angle),
        point_seconds=point_seconds,
        sharpness=survey.exact_energy / (survey.all_energy + 1e-30),
        dominance=strongest.energy / (sum(track.energy for track in tracks) + 1e-30)
        if strongest
        else 1,
        dominant_pan=angle_to_pan(strongest.mean(ANGLE)) if strongest else 0,
    )
