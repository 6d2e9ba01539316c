import numpy as np
import pytest

from mlsf_perception.detection.depth_map import DepthMapper
from mlsf_perception.detection.model_spec import ModelSpec

SPEC = ModelSpec(classes=("car",), image_size=(960, 288), depth_size=(480, 144))


def scan_at(camera, pixels, depth):
    points = camera.position + depth * camera.rays(np.array(pixels, dtype=float))
    return np.column_stack([points, np.full(len(points), 0.5)]).astype(np.float32)


def first_filled(depth_map):
    row, column = np.argwhere(depth_map[..., 0])[0]
    return column, row


@pytest.mark.parametrize("seed", range(10))
def test_a_point_lands_where_the_image_shows_it(rig, seed):
    pixel = np.random.default_rng(seed).uniform((0, 0), (1242, 375))
    depth_map = DepthMapper(rig, SPEC)(scan_at(rig.main_camera, [pixel], 20))
    assert first_filled(depth_map) == tuple((pixel * 144 / 375).astype(int))


@pytest.mark.parametrize("order", [1, -1])
def test_the_nearer_of_two_points_hides_the_other(rig, order):
    near, far = (scan_at(rig.main_camera, [(601, 201)], depth) for depth in (10, 40))
    draw = DepthMapper(rig, SPEC)
    assert np.array_equal(draw(np.vstack([near, far][::order])), draw(near))


@pytest.mark.parametrize("depth", [3, 15, 70])
def test_a_boxs_depth_is_its_objects_and_not_the_backgrounds(rig, depth):
    everywhere = np.mgrid[500:700:2, 120:260:2].reshape(2, -1).T
    on_object = (np.abs(everywhere - (600, 190)) < (25, 40)).all(axis=1)
    camera, draw = rig.main_camera, DepthMapper(rig, SPEC)
    scan = np.vstack(
        [scan_at(camera, everywhere[on_object], depth), scan_at(camera, everywhere, 90)]
    )
    box = np.array([560, 140, 640, 240])
    assert draw.depth_inside(draw(scan), box) == pytest.approx(depth, rel=0.01)
    assert draw.depth_inside(draw(scan[:0]), box) is None


def test_the_angular_map_has_azimuth_across_and_elevation_down(rig):
    spec = SPEC.model_copy(update={"depth_map": "angular", "depth_size": (300, 300)})
    draw = DepthMapper(rig, spec)

    def at(azimuth, elevation):
        a, e = np.radians([azimuth, elevation])
        return draw(np.float32([[20 * np.cos(a), 20 * np.sin(a), 20 * np.tan(e), 0.5]]))

    # The camera spans 81 degrees, and the map 28 from top to bottom.
    assert first_filled(at(0, -11)) == pytest.approx((149, 150), abs=1)
    assert first_filled(at(20, -4)) == pytest.approx((75, 75), abs=1)
    assert not at(180, -11).any()
