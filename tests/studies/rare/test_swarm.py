import numpy as np

from ensembles.studies.rare.swarm import _resampled


def test_resampling_keeps_the_total_and_each_paths_expected_weight():
    random, count, size = np.random.default_rng(0), 4000, 30
    own = np.append(0, 10 ** random.uniform(-6, 0, size - 1))
    wanted = np.tile(random.uniform(0.2, 2, size) * (own > 0), (count, 1))
    order = np.tile(random.permutation(size), (count, 1))
    parents, weights = _resampled(np.tile(own, (count, 1)), order, wanted, random)
    np.testing.assert_allclose(weights.sum(axis=1), own.sum(), rtol=1e-14)
    passed_on = np.bincount(parents, weights.ravel(), count * size).reshape(count, size)
    errors = passed_on.std(axis=0) / np.sqrt(count)
    assert not passed_on[:, 0].any()
    for factor, agrees in ((1, True), (1.05, False)):
        gaps = abs(passed_on.mean(axis=0) - factor * own)
        assert (gaps <= 4 * errors + 1e-12 * own).all() == agrees
