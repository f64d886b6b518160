import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep.errors import RtsepError
from rtsep.methods.registry import VARIANTS
from rtsep.methods.whole.cosine import method
from rtsep.methods.whole.cosine.basis import Basis, analyse, synthesise, widest_basis
from rtsep.methods.whole.cosine.tree import best_borders
from rtsep.methods.whole.cosine.unmixing import unmix
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape
from tests.signals import RATE, db, place, sdr, tone, trio
from tools.quality import nesbit

seeds = st.integers(0, 2**32 - 1)


def separate(mix, rate=RATE, **options):
    split = method.split(record_tape(rate, [mix]), Request(**options))
    assert all(part.tape.frames == len(mix) for part in split.parts)
    return [part.tape.read(0, len(mix)) for part in split.parts], split


def random_costs(rng, roots, depths):
    return [rng.random(roots << depth) / 2**depth for depth in range(depths)]


@given(seeds, st.integers(1, 4), st.integers(1, 9), st.booleans())
def test_random_trees_are_orthonormal_and_reconstruct(seed, roots, depths, narrow):
    rng, root = np.random.default_rng(seed), 1024
    basis = widest_basis(best_borders(random_costs(rng, roots, depths), root, root))
    if narrow:
        reaches = basis.reaches >> rng.integers(0, 4, len(basis.reaches))
        basis = Basis(basis.borders, reaches.clip(1))
    sound = np.zeros((2, (roots + 2) * root), np.float32)
    inside = slice(root + basis.reaches[0], -root - basis.reaches[-1])
    sound[:, inside] = rng.normal(size=sound[:, inside].shape)
    coefficients = analyse(sound, basis)
    assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(sound), rel=1e-5)
    assert np.linalg.norm(synthesise(coefficients, basis) - sound) <= 1e-5 * np.linalg.norm(sound)


def test_a_block_is_a_windowed_cosine():
    """Eq. 6, with the sine window of the MDCT."""
    block, k = 64, 5
    coefficients = np.zeros((1, 5 * block), np.float32)
    coefficients[0, 2 * block + k] = 1
    atom = synthesise(coefficients, widest_basis(np.arange(1, 5) * block))[0]
    time = (np.arange(5 * block) + 0.5) / block - 2
    window = np.sin(np.pi / 2 * (time + 0.5)) * (np.abs(time - 0.5) < 1)
    assert db(atom - window * np.sqrt(2 / block) * np.cos(np.pi * (k + 0.5) * time), atom) < -100


@given(seeds)
def test_the_search_finds_the_cheapest_of_all_trees(seed):
    costs = random_costs(np.random.default_rng(seed), 1, 4)

    def every(depth, node):
        yield costs[depth][node]
        if depth < 3:
            halves = every(depth + 1, 2 * node), every(depth + 1, 2 * node + 1)
            yield from map(sum, itertools.product(*halves))

    blocks = itertools.pairwise(best_borders(costs, 0, 8))
    found = sum(costs[3 - int(np.log2(b - a))][a // (b - a)] for a, b in blocks)
    assert found == pytest.approx(min(every(0, 0)))


def test_cp2_gives_a_click_short_blocks_and_a_tone_long_ones():
    root, angles = 4096, np.radians([10, 45, 80])
    click = np.zeros(7 * root)
    click[int(3.3 * root) :][:40] = np.random.default_rng(0).normal(size=40)
    hum = np.sin(0.1 * np.arange(len(click))) * (np.arange(len(click)) < 2.5 * root)
    hiss = np.random.default_rng(1).normal(size=len(click)) * 1e-3
    mix = (np.stack([np.cos(angles), np.sin(angles)]) @ [hum, click, hiss]).astype(np.float32)
    for variant, count in (("cp1", 1), ("cp2", 3)):
        bases = method._bases(mix, np.tile(angles, (7, 1)), variant)
        assert len(bases) == count
        borders = bases[count // 2].borders
        assert np.diff(borders)[np.searchsorted(borders, 3.3 * root) - 1] <= root // 8
    assert np.diff(method._bases(mix, np.tile(angles, (7, 1)), "cp1")[0].borders)[0] == root


@pytest.mark.parametrize("variant", VARIANTS["cosine"])
def test_finds_and_separates_three_sources_from_left_to_right(variant):
    images = trio()
    parts, split = separate(images.sum(axis=0), variant=variant)
    assert [part.name for part in split.parts] == ["source-1", "source-2", "source-3"]
    assert min(map(sdr, images, parts)) > 20
    assert db(images.sum(axis=0) - sum(parts), images) < -25


@pytest.mark.parametrize("rate", [8000, 192000])
def test_keeps_the_whole_band_at_any_rate(rate):
    images = trio(1.5, rate)
    top = place(0.02 * np.sin(2 * np.pi * 0.48 * np.arange(images.shape[1])), -0.7)
    images[0] += top
    parts, _ = separate(images.sum(axis=0), rate)
    assert min(map(sdr, images, parts)) > 18


def test_segments_join_without_a_seam(monkeypatch):
    mix = trio(4, 8000).sum(axis=0)
    whole, _ = separate(mix, 8000)
    monkeypatch.setattr(method, "_SEGMENT_ROOTS", 2)
    assert db(np.subtract(separate(mix, 8000)[0], whole), whole) < -90


def test_follows_a_moving_source_and_an_inverted_one():
    images = trio(4, pans=(-0.8, 0, 0.8))
    path = np.linspace(-0.2, 0.3, images.shape[1]) * np.pi / 4 + np.pi / 4
    images[1] = tone(283.1, 4)[:, None] * np.stack([np.cos(path), np.sin(path)], axis=1)
    assert min(map(sdr, images, separate(images.sum(axis=0))[0])) > 15
    images = trio(pans=(-0.6, 0.1, 0.6))
    images[1, :, 1] *= -1
    assert min(map(sdr, images, separate(images.sum(axis=0))[0])) > 15


def test_a_sound_far_from_two_close_sources_is_not_amplified():
    stray = np.random.default_rng(0).normal(size=(1, 2048)).astype(np.float32) * [[1], [0]]
    means, _ = unmix(stray.astype(np.float32), np.radians([[41, 49]]))
    assert db(means, stray) < 1


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1)])
def test_one_position_gives_one_source_and_says_why(gains):
    mix = (tone(220, 1.5)[:, None] * gains).astype(np.float32)
    parts, split = separate(mix)
    assert len(parts) == 1
    assert sdr(mix, parts[0]) > 35
    assert "wavelet" in split.notes[0]


@pytest.mark.parametrize(("frames", "level"), [(0, 1), (1, 1), (300, 1), (9000, 0), (9000, 1e-40)])
def test_next_to_nothing_is_no_error(frames, level):
    parts, split = separate(np.full((frames, 2), level, np.float32), sources=2)
    assert np.isfinite(parts).all()
    assert split.notes


def test_says_when_there_are_fewer_sources_than_asked_for():
    parts, split = separate(trio().sum(axis=0), sources=6)
    assert split.notes == [f"Found only {len(parts)} of the 6 sources that were asked for."]


def test_refuses_an_unknown_variant():
    with pytest.raises(RtsepError, match="cp2, cp1, mdct"):
        separate(trio(0.1)[0], variant="cp3")


def test_progress_rises_to_one_and_can_cancel():
    mix, shares = trio().sum(axis=0), []
    separate(mix, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        separate(mix, progress=lambda share: 1 / (share < 0.3))


def test_memory_does_not_grow_with_length():
    peaks = []
    for repeats in (1, 3, 6):
        recording = record_tape(8000, [trio(10, 8000).sum(axis=0)] * repeats)
        tracemalloc.start()
        method.split(recording, Request(sources=3))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]


def test_the_papers_own_methods_separate_sparse_sources():
    seconds = nesbit.FRAMES / nesbit.RATE
    sources = np.stack(
        [tone(hz, seconds + 1, nesbit.RATE, 1, vibrato=0) for hz in (300, 900, 2100, 4000)]
    )
    sources = sources[:, : nesbit.FRAMES]
    for transform, setting in (
        (nesbit.by_stft, 512),
        (nesbit.by_mdct, 512),
        (nesbit.by_cp1, 4),
        (nesbit.by_cp2, 4),
    ):
        estimates = nesbit.best_of(transform, [setting], sources)
        assert min(map(sdr, sources * np.hypot(*nesbit.MIXING)[:, None], estimates)) > 20
