"""Has af3f2b1 write the files that its users keep. All of their content is simulated.

Run `python store.py FOLDER` with that release installed, and with ROS 2 and TensorFlow.
"""

import json
import os
import shutil
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args, get_origin
from unittest.mock import patch

import cv2
import numpy as np
import yaml

from calibration.further_lidar import FurtherLidar
from calibration.rig_file import read_rig, write_rig
from mlsf_core import health as h
from mlsf_core import types as t
from mlsf_pipeline import Config, open_recording
from mlsf_pipeline.recordings.bag_writer import write_bag
from mlsf_tools.cli import main
from mlsf_tools.labelling.teacher import Teacher
from mlsf_tools.scenarios.scenario import Expectations, Participant, Scenario
from mlsf_tools.training.recipe import Recipe

EARLIER = Path(__file__).absolute().with_name("60cd2ce") / "stored"
SCENARIO = """\
title: A child crosses while a car cuts in
speeds: [30]
lead_in: 2.5
run_out: 1.5
bend_radius: 400
bend_start: 10
bend_easing: 8
seeds: 2
rate: 8
delay: 0.05
stagger: true
roadside: true
faults: ego:gyro_offset=0.1@15-999
ideal: true
lidar: "32"
field_of_view: 180
dual_return: true
intensity: false
cases:
  child:
    - {kind: pedestrian, size: [0.7, 0.3, 1.15], heading: 90, speed: 5, run_up: 4}
    - {kind: car, x: -12, y: -3.5, count: 2, spacing: 5, colour: [200, 200, 195], straight: true}
    - {kind: car, x: 40, y: 3.5, speed: 20, deceleration: 2, turn_radius: 15}
    - {kind: car, x: 25, speed: 35, shift: -3.5, shift_from: -1, shift_time: 2}
    - {kind: wall, x: 30, size: [4, 12, 1], lift: 4.5, slope: 2, solid: false}
    - {kind: wall, x: -1, y: 1, size: [0.1, 0.2, 0.2], lift: 1, solid: false, attached: true}
expect:
  no_brake: false
  no_warn: false
  brake_first: true
  no_contact_up_to: 20
  warning_lead: 0.0
  warn_by: 0.5
  warn_by_from: 20
  warn_within: 4.0
  brake_within: 3.0
  final_gap: [0.0, 9.0]
"""
RECIPE = """\
network: mlsf
steps: 2
seed: 3
image_size: [64, 32]
crop_size: [96, 64]
batch_size: 2
tower_rate: 0.00001
head_rate: 0.00002
weight_decay: 0.01
paper_schedule: false
bfloat16: false
zoom: 1.25
pastes: 1.0
night: 0.05
camera_drop_out: 0.06
lidar_drop_out: 0.07
other_lidars: 0.3
stray_scans: 0.08
rescaled: 0.09
plain_share: 0.6
simulated_share: 0.25
"""
REAR = FurtherLidar(name="rear", position=(-1.9, 0.25, -1.1), roll_pitch_yaw=(0.0, 0.05, 3.0))


def mlsf(*arguments, status=0):
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        if stop.code != status:
            raise


def rig():
    earlier = read_rig(EARLIER / "rig.yaml")
    lidar = earlier.lidar.model_copy(update={"origin": (1.3, 0.1, 2.1)})
    write_rig(replace(earlier, lidar=lidar, more_lidars=(REAR,)), Path("rig.yaml"))


def config():
    """Values differ from the defaults where they can, so that a key which is ignored shows."""
    settings = Config()
    for name, section in Config():
        for key, value in section:
            kind = type(section).model_fields[key].annotation
            if get_origin(kind) is Literal:
                others = [choice for choice in get_args(kind) if choice != value]
            elif isinstance(value, bool):
                others = [not value]
            elif isinstance(value, int):
                others = [value + 1, value - 1]
            elif isinstance(value, float):
                others = [round(value * 1.05, 6) or 0.05, round(value * 0.95, 6)]
            else:
                others = []
            for other in others:
                try:
                    settings = settings.updated({f"{name}.{key}": other}, "")
                    break
                except Exception:
                    continue
    texts = {"sync.clocks": "/front/image_raw=-37", "detector.device": "cpu"}
    values = settings.updated(texts, "").model_dump(mode="json")
    Path("config.yaml").write_text(yaml.safe_dump(values, sort_keys=False))


def scenario_and_recipe():
    written = yaml.safe_load(SCENARIO)
    assert {*written} == {*Scenario.model_fields}
    assert {*written["expect"]} == {*Expectations.model_fields}
    assert {key for each in written["cases"]["child"] for key in each} == {
        *Participant.model_fields
    }
    assert {*yaml.safe_load(RECIPE)} == {*Recipe.model_fields}
    Path("scenario.yaml").write_text(SCENARIO)
    Path("recipe.yaml").write_text(RECIPE)
    options = ("--fast", "--topology=ocsf", "--faults=ego:zero@3-5", "--jobs=1", "--out=campaign")
    mlsf("scenarios", EARLIER / "scenario.yaml", *options)
    for report in Path("campaign").glob("report.*"):  # Nothing reads these back.
        report.unlink()


def drive():
    """Five small frames of the demo, with a further LiDAR that falls silent after the first."""
    demo, size = open_recording("demo"), (166, 50)
    small = replace(demo.rig, cameras=(demo.rig.main_camera.resized(*size),), more_lidars=(REAR,))

    def thinned(frame):
        x, y = frame.scan[:, :2].T
        images = {
            name: replace(each, pixels=cv2.resize(each.pixels, size, interpolation=cv2.INTER_AREA))
            for name, each in frame.images.items()
        }
        behind = frame.scan[(x < -3) & (abs(y) < 2.5)][::40]
        scans = {"rear": t.Cloud(frame.stamp + 5_000_000, behind)} if frame.number == 42 else {}
        scan = frame.scan[(x > 0) & (abs(y) < 2.5)][::4]
        return replace(frame, scan=scan, images=images, scans=scans)

    frames = [thinned(frame) for frame in islice(demo, 42, 47)]
    write_bag(frames, small, Path("drive"))
    first = frames[0]
    print("scans", [len(frame.scan) for frame in frames], first.scan.mean(axis=0))
    print("rear", len(first.scans["rear"].points), first.scans["rear"].points.mean(axis=0))
    print("image", first.images["image_02"].pixels.mean(axis=(0, 1)))


def replays():
    shutil.copy(EARLIER / "dense.tflite", ".")
    for topology in ("ocsf", "odsf"):
        options = ("--model=dense.tflite", "--topology", topology, "--out", f"replay_{topology}")
        mlsf("replay", "drive", *options, *["--mcap"] * (topology == "ocsf"))
        Path(f"replay_{topology}/report.html").unlink()  # Nothing reads it back.
    Path("dense.tflite").unlink()
    mlsf("replay", "demo", "lost_bag", "--end=0.25", "--jobs=1", "--out=fleet", status=1)


def messages():
    """Every message type that came after 60cd2ce, serialised as the nodes do it."""
    from ament_index_python import get_package_share_path
    from rclpy.serialization import serialize_message
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    from mlsf_core.ros._health_codec import sensor_health_message
    from mlsf_core.ros.topics import describe

    stamp, box = 1_700_000_000_123_456_789, (10.0, 20.0, 110.0, 80.0)
    motion = t.EgoMotion((11.0, 0.5), 0.02, "scenery")
    health = h.SensorHealth(
        stamp,
        -1500,
        h.LidarHealth(h.Status.DEGRADED, "short range", 15.5),
        h.EgoHealth(h.Status.DEGRADED, "no odometer", motion, True, False),
        (h.LidarHealth(h.Status.FAILED, "no scan", None, "rear"),),
    )
    found = (t.Detection(box, "car", 0.75, 12.5, 7),)
    maps = np.arange(36, dtype=np.uint8).reshape(2, 2, 3, 3)
    values = {
        "sector_depth_maps": dict(zip(("left", "rear"), maps, strict=True)),
        "resting_cameras": ("left", "right"),
        "sector_detections": (
            t.Detections(stamp, "front", found, leads=True),
            t.Detections(stamp, "left", has_image=False, bad_regions=(box,)),
        ),
        "track_boxes": (t.CameraBox("left", box, True), None),
    }
    made = {topic: describe(topic).encode(value, stamp) for topic, value in values.items()}
    made["sensor_health"] = sensor_health_message(health)

    types = get_typestore(Stores.ROS2_HUMBLE)
    for file in (get_package_share_path("mlsf") / "msg").glob("*.msg"):
        types.register(get_types_from_msg(file.read_text(), f"mlsf/msg/{file.stem}"))
    with Writer(Path("outputs"), version=8) as bag:
        for topic, message in made.items():
            kind = f"mlsf/msg/{type(message).__name__}"
            connection = bag.add_connection(f"/mlsf/{topic}", kind, typestore=types)
            bag.write(connection, stamp, serialize_message(message))


def labelled_set():
    """A stand-in for the teacher gives fixed answers, so that no model has to be fetched."""
    answer = [
        ([125.5, 60.0, 197.25, 121.0], "car", 0.98),
        ([290.0, 50.0, 330.0, 120.0], "person", 0.95),
        ([10.0, 40.0, 70.0, 90.0], "bus", 0.92),
        ([380.0, 60.0, 420.0, 100.0], "car", 0.6),
    ]
    with TemporaryDirectory() as source, patch.object(Teacher, "_look", return_value=answer):
        for frame in islice(open_recording("demo"), 38, 40):
            pixels = frame.images["image_02"].pixels[120:312, 450:898, ::-1]
            # Fewer colours make a smaller file.
            cv2.imwrite(f"{source}/street_{frame.number}.png", pixels & 0xF0)
        mlsf("label", source, "--teacher=stand-in", "--out=labelled")
    mlsf("detect", "labelled", "--out=detected")
    mlsf("evaluate", "objects", "detected", "--labels=labelled", "--out=scored")
    Path("scored/precision_recall.png").unlink()
    print(json.loads(Path("scored/ap.json").read_text()))


def training_run():
    """Fine-tunes a tiny network with MLSF's layer names. It is set to take blue for a car."""
    import keras

    from mlsf_perception.detection.model_spec import ModelSpec
    from mlsf_tools.export.trained import Trained
    from mlsf_tools.training import batches
    from mlsf_tools.training.designs.layers import Doubled
    from mlsf_tools.training.designs.mobilenet import HALVING_BLOCKS, LAYERS, tower
    from mlsf_tools.training.sample import CLASSES

    def fixed(x, kernel, bias, name, activation=None):
        layer = keras.layers.Conv2D(len(bias), 1, activation=activation, name=name)
        y = layer(x)
        layer.set_weights([kernel[None, None], np.array(bias, float)])
        return y

    shapes = {"co": (2, 3, 3, 3), "dw": (2, 1, 3, 3), "pw": (2, 2, 1, 1)}
    rng = np.random.default_rng(0)
    weights = {f"{n}.bias": np.full(2, 0.1) for n in LAYERS}
    for name in LAYERS:
        shape = shapes[name[:2]]
        weights[f"{name}.weight"] = rng.uniform(0.8, 1.1, shape) / np.prod(shape[1:])
    weights["conv0.bias"] += 1.5  # Else an empty depth map would leave the tower without a range.
    image, depth = (keras.Input((None, None, 3), name=name) for name in ("image", "depth"))
    seen = fixed(image, np.eye(3), [0, 0, 0], "camera_expand1")
    ranged = tower(depth, weights, "lidar", HALVING_BLOCKS[1:])
    coarse, fine = (
        fixed(keras.layers.AveragePooling2D(n)(seen), np.eye(3), [0, 0, 0], f"reduce_camera{n}")
        for n in (32, 16)
    )
    outputs = {}
    for stride, *maps in zip((8, 16, 32), (Doubled()(fine), fine, coarse), ranged, strict=True):
        features = keras.layers.Concatenate()(maps)
        kernel = np.zeros((5, len(CLASSES)))
        kernel[:, 0] = (-8, 0, 8, 0.1, 0.1)
        bias = [-5 if stride == 16 else -20, -8, -8, -8]
        scores, boxes = f"scores{stride}", f"boxes{stride}"
        outputs[scores] = fixed(features, kernel, bias, scores)
        outputs[boxes] = fixed(features, np.full((5, 4), 0.01), [3, 3, 2, 1.5], boxes, "relu6")
    network = keras.Model({"image": image, "depth": depth}, outputs, name="mlsf")
    spec = ModelSpec(classes=CLASSES, image_size=(64, 32), depth_size=(32, 16), framing="horizon")
    with TemporaryDirectory() as start, patch.object(batches, "TYPICAL_BATCHES", 4):
        Trained(network, spec, {}).save(Path(start))
        mlsf("train", "labelled", "--from", start, "--recipe=recipe.yaml", "--out=run")
    Path("run/losses.png").unlink()
    mlsf("export", "run", "--float32", "--out=float32")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])  # With relative paths, the files name no folder of this computer.
    steps = (rig, config, scenario_and_recipe, drive, replays, messages, labelled_set, training_run)
    for step in steps:
        if step.__name__ in sys.argv[2:] or not sys.argv[2:]:
            step()
