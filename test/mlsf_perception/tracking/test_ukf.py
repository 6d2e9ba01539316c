import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import chi2

from mlsf_core.types import EgoMotion
from mlsf_perception.tracking.motion import STATES, Step
from mlsf_perception.tracking.ukf import BatchedUkf, make_ukf, square_root

SPREAD = np.array([30, 10, 10, 3, 2, 1, 0.3])


def random_covariances(rng, count, size):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.transpose(0, 2, 1) / size + 1e-3 * np.eye(size)


def random_step(rng):
    ego = EgoMotion((rng.uniform(0, 40), rng.normal(0, 0.3)), rng.normal(0, 0.3))
    return Step.between(ego, ego, rng.uniform(0, 0.5))


def draw(rng, cov):
    return (np.linalg.cholesky(cov) @ rng.normal(size=(*cov.shape[:2], 1)))[..., 0]


@pytest.mark.parametrize("measured", [2, 4])
def test_the_batched_filter_agrees_with_filterpy(measured):
    rng = np.random.default_rng(0)
    ours, theirs = make_ukf("batched"), make_ukf("filterpy")
    mine = reference = rng.normal(0, SPREAD, (6, STATES)), random_covariances(rng, 6, STATES)
    for _ in range(40):
        step = random_step(rng)
        process = step.noise(rng.uniform(0.1, 2, (6, 5)))
        mine = ours.predict(*mine, step.advance, process)
        reference = theirs.predict(*reference, step.advance, process)
        noise = random_covariances(rng, 6, measured)
        seen = mine[0][:, :measured] + draw(rng, noise)
        mine, reference = ours.update(*mine, seen, noise), theirs.update(*reference, seen, noise)
        np.testing.assert_allclose(mine[0], reference[0], atol=1e-8)
        np.testing.assert_allclose(mine[1], reference[1], atol=1e-8)


def test_covariances_stay_positive_definite_over_100_000_random_steps():
    """20 tracks of 5,000 steps, with noises over eight decades and many frames unseen."""
    rng, ukf, count = np.random.default_rng(1), BatchedUkf(), 20
    mean, cov = rng.normal(0, SPREAD, (count, STATES)), random_covariances(rng, count, STATES)
    for _ in range(5000):
        step = random_step(rng)
        process = step.noise(10 ** rng.uniform(-3, 0.5, (count, 5)))
        mean, cov = ukf.predict(mean, cov, step.advance, process)
        noise = random_covariances(rng, count, 2) * 10 ** rng.uniform(-6, 2, (count, 1, 1))
        seen = mean[:, :2] + draw(rng, cov[:, :2, :2] + noise)
        rows = rng.random(count) < 0.7
        mean[rows], cov[rows] = ukf.update(mean[rows], cov[rows], seen[rows], noise[rows])
        assert np.linalg.eigvalsh(cov).min() > 0
        # Left alone, a random walk of the acceleration reaches the speed of sound.
        mean[:, 2:6] = mean[:, 2:6].clip(-60, 60)
    assert np.isfinite(mean).all()


def test_errors_match_the_covariances_in_simulation():
    rng, ukf, count = np.random.default_rng(2), BatchedUkf(), 1000
    step = Step.between(EgoMotion((10, 0), 0.1), EgoMotion((10, 0), 0.1), 0.1)
    process = step.noise(np.tile([0.4, 0.4, 2, 2, 0.1], (count, 1)))
    noise = np.tile(np.diag([0.1, 0.2]) ** 2, (count, 1, 1))
    mean = rng.normal(0, SPREAD, (count, STATES))
    cov = np.tile(np.diag([0.2, 0.2, 3, 3, 1, 1, 0.1]) ** 2, (count, 1, 1))
    truth = mean + draw(rng, cov)
    for frame in range(50):
        truth = step.advance(truth.T).T + draw(rng, process)
        mean, cov = ukf.predict(mean, cov, step.advance, process)
        mean, cov = ukf.update(mean, cov, truth[:, :2] + draw(rng, noise), noise)
        error = (truth - mean)[..., None]
        nees = (error * np.linalg.solve(cov, error)).sum(axis=(1, 2))
        assert nees.mean() == pytest.approx(STATES, rel=0.08), frame
        assert np.mean(nees < chi2.ppf(0.95, STATES)) == pytest.approx(0.95, abs=0.03), frame


@pytest.mark.parametrize("backend", ["batched", "filterpy"])
@pytest.mark.parametrize("broken", [np.diag([1, 1, -1e-9, 1, 1, 1, 1]), np.zeros((7, 7))])
def test_a_covariance_that_lost_its_definiteness_is_repaired_alone(backend, broken):
    ukf, step = make_ukf(backend), Step(0.1)
    mean, process = np.ones((2, STATES)), step.noise(np.ones((2, 5)))
    _, cov = ukf.predict(mean, np.array([broken, np.eye(7)]), step.advance, process)
    _, healthy = ukf.predict(mean, np.array([np.eye(7), np.eye(7)]), step.advance, process)
    assert np.linalg.eigvalsh(cov).min() > 0
    np.testing.assert_array_equal(cov[1], healthy[1])


def test_a_negative_variance_is_not_repaired_into_certainty():
    root = square_root(np.diag([4.0, -1.0])[None])[0]
    np.testing.assert_allclose(root @ root.T, np.diag([4.0, 1.0]))


def test_the_model_is_the_textbook_one_when_it_accelerates_along_its_heading():
    rng = np.random.default_rng(3)
    for heading, speed, push, rate in rng.normal(0, (2, 15, 4, 0.4), (20, 4)):

        def ctra(_, state, push=push, rate=rate):
            return [state[3] * np.cos(state[2]), state[3] * np.sin(state[2]), rate, push]

        x, y, yaw, final = solve_ivp(ctra, (0, 0.2), [0, 0, heading, speed], rtol=1e-10).y[:, -1]
        along = np.array([np.cos(heading), np.sin(heading)])
        state = Step(0.2).advance(np.array([0, 0, *speed * along, *push * along, rate]))
        expected = [x, y, final * np.cos(yaw), final * np.sin(yaw)]
        np.testing.assert_allclose(state[:4], expected, atol=1e-4)


def test_a_fixed_point_comes_back_after_the_vehicle_has_driven_a_circle():
    ego = EgoMotion((8.0, 0.5), 2 * np.pi / 10)
    state = start = np.array([20.0, -3, 0, 0, 0, 0, 0])
    for _ in range(50):
        state = Step.between(ego, ego, 0.1).advance(state)
    radius = complex(*ego.velocity) / ego.yaw_rate
    assert complex(*state[:2]) == pytest.approx(2j * radius - complex(*start[:2]))
    for _ in range(50):
        state = Step.between(ego, ego, 0.1).advance(state)
    np.testing.assert_allclose(state, start, atol=1e-9)
