import numpy as np
import pytest

from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_perception.lidar.dbscan import NOISE, sklearn_dbscan, tuned_dbscan
from mlsf_perception.lidar.settings import ClustererSettings
from mlsf_pipeline.recordings.files.sensor_files import read_scan


def blobs(rng, count):
    centres = rng.uniform(-6, 6, (rng.integers(1, 12), 3))
    return rng.choice(centres, count) + rng.normal(0, rng.uniform(0.05, 1), (count, 3))


CLOUDS = {
    "blobs": blobs,
    "even noise": lambda rng, count: rng.uniform(0, rng.uniform(1, 8), (count, 3)),
    "a wall": lambda rng, count: rng.uniform(0, 8, (count, 3)) * (0, 1, 1),
    "a pole": lambda rng, count: rng.uniform(0, 40, (count, 3)) * (0, 0, 1),
    "far from the origin": lambda rng, count: blobs(rng, count) - 3e4,
    "far apart": lambda rng, count: blobs(rng, count) + 1e5 * rng.integers(0, 2, (count, 1)),
    # Eighths are exact in binary, so many pairs lie exactly one radius apart, or coincide.
    "a lattice": lambda rng, count: rng.integers(0, 20, (count, 3)) / 8,
}


@pytest.mark.parametrize("cloud", CLOUDS)
def test_labels_and_core_points_are_scikit_learns(cloud):
    rng, borders, noise = np.random.default_rng(0), 0, 0
    for _ in range(40):
        points = CLOUDS[cloud](rng, rng.integers(20, 700))
        radius, min_points = rng.integers(1, 8) / 8, int(rng.integers(1, 12))
        labels, core = tuned_dbscan(points, radius, min_points)
        expected_labels, expected_core = sklearn_dbscan(points, radius, min_points)
        np.testing.assert_array_equal(core, expected_core)
        np.testing.assert_array_equal(labels, expected_labels)
        borders += (~core & (labels != NOISE)).sum()
        noise += (labels == NOISE).sum()
    assert borders > 0
    assert noise > 0


@pytest.mark.parametrize("dbscan", [tuned_dbscan, sklearn_dbscan])
def test_no_points_and_one_point(dbscan):
    assert [len(result) for result in dbscan(np.zeros((0, 3)), 0.5, 3)] == [0, 0]
    assert dbscan(np.ones((1, 3)), 0.5, 1)[0].tolist() == [0]
    assert dbscan(np.ones((1, 3)), 0.5, 2)[0].tolist() == [NOISE]


def test_a_cloud_whose_pairs_would_fill_any_memory_is_one_cluster():
    labels, core = tuned_dbscan(np.random.default_rng(0).random((300_000, 3)) * 0.5, 1.0, 5)
    assert core.all()
    assert not labels.any()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e9])
def test_points_that_no_grid_can_hold_are_refused(value):
    with pytest.raises(ValueError, match=r"not finite|radii apart"):
        tuned_dbscan(np.array([[0.0, 0, 0], [0, value, 0]]), 0.5, 1)


def test_both_settings_give_the_same_boxes_on_a_real_scan(rig, clip):
    scan = read_scan(clip / "velodyne_points/data/0000000000.bin")
    tuned, standard = (Clusterer(rig, ClustererSettings(dbscan=n)) for n in ("tuned", "sklearn"))
    assert standard.dbscan is sklearn_dbscan
    assert len(tuned(0, scan).items) > 50
    assert tuned(0, scan) == standard(0, scan)
