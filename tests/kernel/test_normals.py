import numpy as np
import pytest
from scipy import stats

from ensembles.kernel.machine import current_target
from ensembles.kernel.normals import generator
from tests.helpers import normals_of, run_bare

MASK = 2**64 - 1


def draw(seed, paths, steps, sources=2, halved=False):
    return normals_of(seed, paths, sources, steps, halved)


def xoshiro_words(s, count):
    """xoshiro256++, from its published definition."""

    def rotate(x, k):
        return (x << k | x >> 64 - k) & MASK

    for _ in range(count):
        yield rotate(s[0] + s[3] & MASK, 23) + s[0] & MASK
        t = s[1] << 17 & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 45)


def splitmix(key, index):
    z = key + (index + 1) * 0x9E3779B97F4A7C15 & MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def box_muller(word):
    high, low = word >> 32, word & 0xFFFFFFFF
    uniform = np.float32(((high & 0x7FFFFFFF) << 9 | low & 0x1FF | 1) / 2**40)
    radius = np.sqrt(-2 * np.log(float(uniform))) * (-1 if high >> 31 else 1)
    angle = np.pi * (low - (low >> 31 << 32)) / 2**32
    return radius * np.cos(angle), radius * np.sin(angle)


def test_the_reference_generator_gives_the_published_first_outputs():
    assert list(xoshiro_words([1, 2, 3, 4], 2)) == [41943041, 58720359]
    assert splitmix(0, 0) == 0xE220A8397B1DCDAF


def test_the_kernel_matches_a_plain_implementation():
    paths, keys = (
        [0, 1, 17, 10**10],
        np.random.SeedSequence(5, spawn_key=(0,)).generate_state(4, np.uint64),
    )
    for path, drawn in zip(paths, draw(5, paths, 2000).transpose(2, 0, 1), strict=True):
        words = xoshiro_words([splitmix(int(key), path) for key in keys], 2000)
        np.testing.assert_allclose(
            drawn, [box_muller(word) for word in words], atol=2e-5, rtol=1e-6
        )


def test_the_far_tail_is_reached_and_accurate():
    # With s0 = 0 the first word is s3 rotated, so any word can be asked for.
    words = [(2**k // 512) << 32 | 2**k % 512 | 0x12345 << 12 for k in range(16)]
    states = np.zeros((4, 16), np.uint64)
    states[3] = [(word >> 23 | word << 41) & MASK for word in words]
    out = np.empty((8, 16), np.float32)
    generator(current_target(), False, 16)(states=states, stride=16, out=out, steps=4, sources=2)
    np.testing.assert_allclose(out[:2].T, [box_muller(word) for word in words], atol=3e-6)
    assert np.hypot(*out[:2]).max() > 7.4


@pytest.fixture(scope="module")
def sample():
    return draw(0, range(2000), 4000)


def test_moments(sample):
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        moment = np.prod([sample] * power, axis=0).mean()
        assert abs(moment - mean) < 4 * np.sqrt(variance / sample.size)


def test_distribution(sample):
    edges = stats.norm.ppf(np.linspace(0, 1, 201))
    assert stats.chisquare(np.histogram(sample, edges)[0]).pvalue > 1e-3
    assert stats.chisquare(np.histogram(1.005 * sample, edges)[0]).pvalue < 1e-6


@pytest.mark.parametrize("level", [3, 4, 4.5])
def test_tails(sample, level):
    expected = sample.size * stats.norm.sf(level)
    for count in ((sample > level).sum(), (sample < -level).sum()):
        assert abs(count - expected) < 4 * np.sqrt(expected)


def is_uncorrelated(a, b):
    scores = [(a * b).mean(), ((a * a - 1) * (b * b - 1)).mean() / 2]
    return max(map(abs, scores)) < 4 / np.sqrt(a.size)


def test_no_correlation_between_steps_species_paths_or_seeds(sample):
    part, other_seed = sample[:1000], draw(1, range(2000), 1000)
    assert is_uncorrelated(part[1:], part[:-1])
    assert is_uncorrelated(part[64:], part[:-64])
    assert is_uncorrelated(part[:, 0], part[:, 1])
    assert is_uncorrelated(part[..., 1:], part[..., :-1])
    assert is_uncorrelated(part, other_seed)
    assert is_uncorrelated(part[..., 1:], other_seed[..., :-1])
    assert not is_uncorrelated(part, other_seed + 0.005 * part)


def test_first_draws_of_neighbouring_paths_are_independent():
    first = draw(0, range(200_000), 4)[0, 0]
    assert is_uncorrelated(first[1:], first[:-1])
    assert stats.kstest(first, "norm").pvalue > 1e-3


def test_halved_steps_add_up_to_the_same_brownian_path():
    whole, halves = draw(2, range(500), 200, 3), draw(2, range(500), 400, 3, halved=True)
    np.testing.assert_allclose((halves[0::2] + halves[1::2]) / np.sqrt(2), whole, atol=1e-6)
    assert is_uncorrelated(halves[0::2], halves[1::2])


def test_these_are_the_normals_of_a_run():
    run = {"paths": 20, "t_end": 200, "dt": 1, "seed": 9, "at_zero": "allow"}
    zeros = dict.fromkeys("abc", 0)
    ds = run_bare(
        {
            "drift": zeros,
            "initial": zeros,
            "noise": {"kind": "additive", "intensity": 1},
            "run": run,
        }
    )
    increments = np.diff(ds.trajectory.values, axis=1).transpose(1, 2, 0)
    np.testing.assert_allclose(increments, draw(9, range(20), 200, 3), atol=1e-12)
