"""What the variance network learns from: the engine's own features, beside the true sources."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtsep.dsp.framing import Framing
from rtsep.dsp.native import address_of, call
from rtsep.dsp.stft import analyse, make_transform
from rtsep.locate.acoustics import copy_acoustics
from rtsep.locate.findings import in_a_room
from rtsep.locate.learnt import LearntSource
from rtsep.locate.locator import locating, make_locator
from rtsep.locate.room import make_room
from rtsep.locate.route import Route, make_routes
from rtsep.locate.scene import Stage, make_scene
from rtsep.locate.sound_check import learn
from rtsep.locate.survey import add_to_survey, make_survey
from rtsep.methods.streaming.covariances import update_covariances
from rtsep.methods.streaming.spatial_features import Evidence, make_evidence, weigh_evidence
from tools.training import rooms
from tools.training.bands import Bands, place, spread
from tools.training.multitracks import RATE

STEPS = 40
_WARMING_STEPS = 4
_ROOM_EXAMPLES = 5  # Finding the sources takes a few seconds, so each mix gives several.
_SOUND_CHECK_FRAMES = 3 * RATE

Sound = NDArray[np.float32]
compiled = numba.njit(fastmath=True, error_model="numpy")


class Example(NamedTuple):
    """The first axis is the step, and the last the bin."""

    features: Any  # (step, source, feature, bin)
    variances: Any  # (step, source, bin)
    vectors: Any  # (step, source, 3, bin)
    truth: Any  # (step, source, 4, bin)


@compiled
def _describe(
    stages: Any, transform: Any, scene: Any, evidence: Any, images: Any, hops: int, out: Any
) -> None:
    """`hops` make a step, so that running means move as they do in the engine."""
    features, variances, vectors, truth, serials = out
    count, bins, size = features.shape[1], features.shape[3], len(scene.samples)
    mix, scratch = images[-1], np.empty_like(scene.spectra[0])
    for index in range(len(features) * hops):
        step, start = index // hops, index * size // 4 // hops
        scene.samples[:] = mix[start : start + size]
        analyse(transform, scene.samples, scene.spectra[0])
        for stage in stages:
            call(stage[0], (address_of(scene), stage[1]))
        update_covariances(evidence.covariances, scene)
        complete = evidence.covariances.directions.count == count
        if complete:
            weigh_evidence(evidence, scene)
        scene.hops += 1
        if index % hops == hops - 1:
            serials[step] = scene.serial[:count].sum() if complete else -step
            features[step] = evidence.features[:count, : features.shape[2]]
            variances[step] = evidence.variances[:count, :bins]
            vectors[step] = evidence.covariances.vectors[:count, :, :bins]
            for source in range(count):
                analyse(transform, images[source, start:], scratch)
                truth[step, source] = scratch[:, :bins]


def _listen(
    stages: list[Stage], evidence: Evidence, framing: Framing, images: Sound, mix: Sound, rows: int
) -> Iterator[Example]:
    """Yield each run of steps in which the same sources were known throughout."""
    steps = (len(mix) - framing.window_frames) // (framing.window_frames // 4)
    shape, bins = (steps, len(images)), evidence.features.shape[2]
    arrays = [np.empty((*shape, *more, bins), np.float32) for more in ([rows], [], [3], [4])]
    serials = np.empty(steps, np.int64)
    _describe(
        np.array([[stage.compile(), stage.state.address] for stage in stages]),
        make_transform(framing),
        make_scene(framing, 0),
        evidence,
        np.concatenate([images, mix[None]]).reshape(len(images) + 1, -1),
        framing.lanes,
        (*arrays, serials),
    )
    for start in range(steps - STEPS, -1, -STEPS):
        if np.ptp(serials[start : start + STEPS]) == 0:
            yield Example(*(array[start : start + STEPS] for array in arrays))


def _random_places(count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Angles and delays in frames: pan pots, or microphones near together or apart."""
    if rng.random() < 0.6:
        return np.radians(spread(count, 0, 90, rng.uniform(7, 16), rng)), np.zeros(count)
    if rng.random() < 0.4:
        return np.radians(spread(count, 22, 68, 8, rng)), rng.uniform(-2, 2, count)
    widest = rng.choice([8, 14, 14, 40])
    return np.radians(rng.uniform(35, 55, count)), spread(count, -widest, widest, widest / 4, rng)


def _mixed(images: Sound, rng: np.random.Generator) -> Sound:
    mix: Sound = images.sum(axis=0)
    if rng.random() < 0.3:
        mix += rng.standard_normal(mix.shape, np.float32) * 10 ** rng.uniform(-4.5, -2.7)
    return mix


def dry_examples(
    bands: Bands, framing: Framing, rows: int, rng: np.random.Generator
) -> list[Example]:
    """The positions are given, a little wrong."""
    frames = (STEPS + _WARMING_STEPS) * framing.window_frames // 4
    tracks = bands.deal(rng.choice([2, 3, 4], p=[0.04, 0.5, 0.46]), frames, rng)
    count = len(tracks)
    if rng.random() < 0.25:  # A rest, as the tracker keeps a silent source for a while.
        tracks[0] *= np.clip(np.linspace(*rng.permutation([-30, rng.uniform(0, 60)]), frames), 0, 1)
    angles, delays = _random_places(count, rng)
    images = np.stack([place(*spot) for spot in zip(tracks, angles, delays, strict=True)])
    angles += rng.normal(0, 0.007 * rng.random(), count)
    routes = [
        Route(np.full(2, angle), np.full(2, delay), np.ones(2, bool), angle, delay, False)
        for angle, delay in zip(angles, delays * rng.normal(1, 0.005, count) / RATE, strict=True)
    ]
    stages, mix = [make_routes(routes, 1, framing, 0)], _mixed(images, rng)
    return list(_listen(stages, make_evidence(framing), framing, images, mix, rows))


def _random_responses(count: int, rng: np.random.Generator) -> list[Sound]:
    """A studio reverb, an everyday room or a very live one."""
    kind = rng.random()
    if kind < 0.27:
        angles, wet_db = np.radians(spread(count, 0, 90, 14, rng)), rng.uniform(-20, -7)
        return [rooms.studio_response(a, wet_db + rng.normal(0, 2), RATE, rng) for a in angles]
    live = kind > 0.82
    room, pair = rooms.random_room(rng, live=live), rooms.random_pair(rng)
    metres = rng.uniform(1.3, 3.5) if live else rng.uniform(0.7, 1.4)
    return [
        room.response(pair, degrees, metres * rng.uniform(0.8, 1.2), RATE, rng)
        for degrees in spread(count, -70, 70, rng.uniform(20, 42), rng)
    ]


def _locating_stages(
    mix: Sound,
    count: int,
    learnt: tuple[LearntSource, ...],
    evidence: Evidence,
    framing: Framing,
    offline: bool,
) -> list[Stage]:
    acoustics = evidence.covariances.acoustics
    if offline:
        survey = make_survey(RATE, with_delay=True, count=count)
        add_to_survey(survey, mix)
        findings = in_a_room(survey, count, learnt)
        assert findings.acoustics
        copy_acoustics(findings.acoustics, acoustics)
        return [make_routes(findings.routes, findings.point_seconds, framing, 0)]
    locator = make_locator(framing, with_delay=True, count=count)
    room: Any = make_room(framing, locator, acoustics, count, learnt)
    room.state.taught = True  # So that it never hands over to the locator of dry sound.
    return [locating(locator), room]


def _in_found_order(example: Example) -> Example:
    """Pair the true sources with those that were found, by how well a soft mask gives them."""
    powers = np.square(example.truth).sum(axis=2)
    shares = example.variances / example.variances.sum(axis=1, keepdims=True)
    overlap = np.tensordot(shares, np.sqrt(powers), ([0, 2], [0, 2]))
    return example._replace(truth=example.truth[:, linear_sum_assignment(overlap, True)[1]])


def room_examples(
    bands: Bands, framing: Framing, rows: int, rng: np.random.Generator
) -> list[Example]:
    """The sources are found and learnt as the engine does it, mistakes and all."""
    check = _SOUND_CHECK_FRAMES if rng.random() < 0.2 else 0
    frames = (_ROOM_EXAMPLES * STEPS + 4 * _WARMING_STEPS) * framing.window_frames // 4
    tracks = bands.deal(rng.choice([2, 3, 4], p=[0.4, 0.56, 0.04]), check + frames, rng)
    responses = _random_responses(len(tracks), rng)
    played = np.stack([rooms.play(*pair) for pair in zip(tracks, responses, strict=True)])
    images, evidence = played[:, check:], make_evidence(framing)
    heard = check and np.all(played[:, :check].std(axis=(1, 2)) > 0.3 * played.std(axis=(1, 2)))
    learnt = tuple(learn(image[:check], RATE, "alone") for image in played) if heard else ()
    mix, offline = _mixed(images, rng), not framing.is_asymmetric and rng.random() < 0.7
    stages = _locating_stages(mix, len(images), learnt, evidence, framing, offline)
    return list(map(_in_found_order, _listen(stages, evidence, framing, images, mix, rows)))
