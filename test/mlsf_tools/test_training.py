import json

import numpy as np
import pytest

from mlsf_perception.depth_map import ImagePoints
from mlsf_perception.detection.model import Model
from mlsf_perception.detection.settings import DetectorSettings
from mlsf_tools.training.batches import Batches
from mlsf_tools.training.pasting import cut_out, paste
from mlsf_tools.training.recipe import Recipe
from mlsf_tools.training.sample import BACKGROUND, IGNORED, Example, Sample
from mlsf_tools.training.targets import assign, grid
from mlsf_tools.training.warping import random_crop

BOX = np.array([300.0, 150.0, 340.0, 250.0])


def figure_on_black():
    """A white pedestrian with points all over it."""
    image = np.zeros((375, 1242, 3), np.uint8)
    image[150:250, 300:340] = 255
    pixels = np.mgrid[303:338:4, 153:248:4].reshape(2, -1).T.astype(float)
    ones = np.ones(len(pixels))
    return Sample(image, ImagePoints(pixels, 55 * ones, ones, ones), BOX[None], np.array([1]))


def assert_aligned(sample):
    rows, columns = np.nonzero(sample.image[..., 0] > 127)
    outline = [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]
    assert outline == pytest.approx(sample.boxes[0], abs=1.5)
    columns, rows = sample.points.pixels.astype(int).T
    assert len(rows) > 20
    assert (sample.image[rows, columns] > 127).mean() > 0.9


@pytest.mark.parametrize("seed", range(10))
def test_image_points_and_box_are_cropped_together(seed):
    crop = random_crop(figure_on_black(), 0.8, (1024, 320), np.random.default_rng(seed))
    assert_aligned(crop)
    assert crop.points.scales == pytest.approx(55 * 0.8)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cut", [False, True])
def test_an_object_is_pasted_with_its_points_and_box(seed, cut):
    donor, none = figure_on_black(), np.empty(0)
    points = ImagePoints(np.empty((0, 2)), none, none, none)
    empty = Sample(np.zeros_like(donor.image), points, np.empty((0, 4)), none.astype(int))
    figure = cut_out(donor, BOX) if cut else None
    assert_aligned(paste(empty, donor, BOX, figure, np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(20))
def test_every_object_gets_a_cell_and_an_ignored_region_none(seed):
    rng = np.random.default_rng(seed)
    corner = rng.uniform(0, 100, 2)
    box = np.concatenate([corner, corner + np.exp(rng.uniform(1, 5.2, 2))])
    sample = Sample(None, None, np.array([box, [400, 0, 480, 288]]), np.array([2, IGNORED]))
    centres, strides = grid((480, 288))
    classes, boxes = assign(sample, centres, strides)
    assert set(classes) == {2, IGNORED, BACKGROUND}
    assert np.allclose(boxes[classes == 2], box)
    assert (classes[centres[:, 0] > 400] == IGNORED).all()


def test_a_batch_depends_only_on_the_seed_and_its_step():
    def images(seed, steps):
        batches = Batches([Example(figure_on_black, (1,))], Recipe(seed=seed))
        return [batches(step).inputs["image"] for step in steps][-1]

    assert np.array_equal(images(0, [1, 2, 3]), images(0, [3]))
    assert not np.array_equal(images(0, [3]), images(1, [3]))


@pytest.fixture(scope="module")
def keras():
    pytest.importorskip("tensorflow", reason="the train extra is not installed")
    return pytest.importorskip("keras")


@pytest.mark.parametrize("network", ["mlsf", "light", "paper"])
def test_a_network_trains_resumes_and_exports(keras, mlsf, data, tmp_path, network):
    (tmp_path / "ids.txt").write_text("000000\n000003\n")
    small = {"image_size": [320, 96], "crop_size": [96, 96], "batch_size": 2, "simulated_share": 0}
    (tmp_path / "recipe.yaml").write_text(json.dumps({"network": network, **small}))
    weights, run = data / "weights/mobilenet_v1_0.25.npz", tmp_path / "run"
    command = (
        *("train", data / "kitti/object/training", "--ids", tmp_path / "ids.txt", "--out", run),
        *("--recipe", tmp_path / "recipe.yaml"),
        *("--camera-backbone", weights, "--lidar-backbone", weights),
    )
    assert "passes the Edge TPU's rules" in mlsf(*command, "--steps", 1).out
    assert "pass --resume" in mlsf(*command, "--steps", 2).err
    assert mlsf(*command, "--steps", 2, "--resume").status == 0
    log = (run / "losses.jsonl").read_text().splitlines()
    assert [json.loads(line)["step"] for line in log] == [1, 2]
    model = Model(run / f"{network}.tflite", DetectorSettings(min_score=1e-4))
    assert model(figure_on_black().image)


def test_keras_mobilenet_is_folded_without_changing_its_output(keras):
    from mlsf_tools.training.designs import mobilenet

    rng = np.random.default_rng(0)
    theirs = keras.applications.MobileNet((64, 64, 3), 0.25, include_top=False, weights=None)
    for weight in theirs.weights:
        if "_bn/" in weight.path:
            weight.assign(rng.uniform(0.5, 1.5, weight.shape))
    image = rng.uniform(-1, 1, (1, 64, 64, 3)).astype(np.float32)
    folded = mobilenet.fold_keras_mobilenet(theirs)
    pixels = keras.Input(image.shape[1:])
    features = mobilenet.tower(pixels, folded, "camera", mobilenet.HALVING_BLOCKS)[-1]
    assert np.allclose(keras.Model(pixels, features)(image), theirs(image), atol=1e-3)
