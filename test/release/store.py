"""Has a release write the files that its users keep. All of their content is simulated.

Run in that release's checkout with PYTHONPATH=. set: first `python store.py models FOLDER`, which
needs TensorFlow, then `python store.py files FOLDER`, which needs ROS 2. They are never rewritten.
"""

import sys
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

SCENARIO = """\
title: A child crosses behind parked cars
speeds: [30]
lead_in: 2.5
run_out: 1.5
bend_radius: 400
bend_start: 10
seeds: 1
cases:
  child:
    - {kind: pedestrian, size: [0.7, 0.3, 1.15], heading: 90, speed: 5, run_up: 4}
    - {kind: car, x: -12, y: -3.5, count: 2, spacing: 5, colour: [200, 200, 195]}
    - {kind: car, x: 40, y: 3.5, speed: 20, deceleration: 2, turn_radius: 15}
    - {kind: wall, x: 30, size: [4, 12, 1], lift: 4.5, slope: 2, solid: false, attached: false}
expect:
  no_brake: false
  no_contact_up_to: 20
  warning_lead: 0.0
  warn_by: 0.5
  warn_by_from: 20
  warn_within: 4.0
  brake_within: 3.0
  final_gap: [0.0, 9.0]
"""


def models(folder):
    """One for each head. The weights are set, not trained: each finds a car where it sees blue."""
    import keras

    from mlsf_perception.detection.model_spec import ModelSpec
    from mlsf_tools.export.conversion import convert
    from mlsf_tools.export.trained import Trained

    def constant(x, kernel, bias, activation=None):
        layer = keras.layers.Conv2D(len(bias), 1, activation=activation)
        y = layer(x)
        layer.set_weights([kernel[None, None], np.array(bias, float)])
        return y

    for head in ("dense", "yolo", "ssd"):
        image = keras.Input((96, 320, 3), name="image")
        depth = keras.Input((48, 160, 3), name="depth")
        # Anchored heads have a logit before the classes': YOLO's confidence, SSD's background.
        first = {"dense": [], "yolo": [6.0], "ssd": [0.0]}[head]
        outputs = {}
        for stride in (8, 16, 32):
            pooled = [keras.layers.AveragePooling2D(stride)(image)]
            pooled += [keras.layers.AveragePooling2D(stride // 2)(depth)]
            features = keras.layers.Concatenate()(pooled)
            kernel = np.zeros((6, len(first) + 3))
            kernel[:, len(first)] = (-8, 0, 8, 0.1, 0.1, 0.1)
            bias = [*first, -5 if stride == 16 else -20, -8, -8]
            outputs[f"scores{stride}"] = constant(features, kernel, bias)
            shape = np.full((6, 4), 0.01)
            outputs[f"boxes{stride}"] = constant(features, shape, [3, 3, 2.5, 2], "relu6")
        spec = ModelSpec(
            head=head,
            classes=("car", "pedestrian", "cyclist"),
            anchors={s: ((3.0 * s, 2.0 * s),) for s in (8, 16, 32)} if first else {},
            image_size=(320, 96),
            depth_size=(160, 48),
            depth_map="angular" if head == "ssd" else "aligned",
            stretch=head == "ssd",
        )
        colours = np.uint8([(0, 0, 255), (255, 0, 0), (0, 0, 0), (255, 255, 255)])[:, None, None]
        samples = {"image": np.tile(colours, (96, 320, 1)), "depth": np.tile(colours, (48, 160, 1))}
        network = keras.Model({"image": image, "depth": depth}, outputs)
        (folder / f"{head}.tflite").write_bytes(convert(Trained(network, spec, samples)))


def rig(folder):
    from calibration.camera import OPTICAL_AXES, Camera
    from calibration.lens import Lens
    from calibration.rig import Lidar, Rig, Vehicle
    from calibration.rig_file import write_rig
    from calibration.sweep import Sweep

    def camera(name, position, yaw, lens):
        cos, sin, pose = np.cos(yaw), np.sin(yaw), np.eye(4)
        pose[:3, :3] = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ OPTICAL_AXES
        pose[:3, 3] = position
        intrinsics = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
        return Camera(name, 640, 480, intrinsics, np.linalg.inv(pose), lens)

    sweep = Sweep(duration=0.05, clockwise=False, start=1.5, stamped_at=1.0)
    lidar = Lidar(frame="roof", height=2.1, roll_pitch_yaw=(0.01, 0.02, 1.5), sweep=sweep)
    vehicle = Vehicle(front=2.5, length=5.2, width=2.0, height=2.3, centre_y=0.1)
    fisheye = Lens(model="equidistant", coefficients=(0.1, -0.02, 0.003, 0.0))
    cameras = (camera("front", (1, 0, -0.5), 0, None), camera("left", (0, 1, -0.5), 0.8, fisheye))
    imu = np.eye(4)
    imu[:3, 3] = (-0.8, 0.3, -1.0)
    write_rig(Rig(lidar, vehicle, cameras, {"imu_link": imu}), folder / "rig.yaml")


def sensor_bag(folder):
    """What `mlsf convert demo` writes, of five frames with small images and the scan's front."""
    import cv2

    from mlsf_tools.recordings.bag_writer import write_bag
    from mlsf_tools.simulator.demo import DemoDrive

    drive, size = DemoDrive(), (166, 50)
    two = replace(drive.rig(), cameras=tuple(c.resized(*size) for c in drive.rig().cameras[:2]))

    def thinned(frame):
        x, y = frame.scan[:, :2].T
        images = {
            name: replace(each, pixels=cv2.resize(each.pixels, size, interpolation=cv2.INTER_AREA))
            for name, each in frame.images.items()
        }
        return replace(frame, scan=frame.scan[(x > 0) & (abs(y) < 2.5)][::4], images=images)

    write_bag(map(thinned, islice(drive.frames(two.camera_names), 42, 47)), two, folder / "drive")


def message_bag(folder):
    """Every message type, serialised as the nodes do it."""
    from rclpy.serialization import serialize_message
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    from mlsf_core import types as t
    from mlsf_core.ros import conversions
    from mlsf_core.ros.object_codec import pack_objects

    stamp, box, both = 1_700_000_000_123_456_789, (10.0, 20.0, 110.0, 80.0), frozenset(t.Sensor)
    survey = t.ImageSurvey(*np.arange(30, dtype=np.float32).reshape(5, 2, 3), 0.25)
    found = (t.Detection(box, "car", 0.75, 12.5, 7), t.Detection(box, "cyclist", 0.5))
    car = t.Object3D((12.0, 1.0, -0.9), (4.2, 1.8, 1.5), 0.1, "car", 0.75, both, box, 7)
    car = car.but(velocity=(3.0, -0.5), acceleration=(-2.0, 0.25), yaw_rate=0.05)
    items = (car.but(covariance=tuple(map(float, range(16)))), t.Object3D((5, 6, 0), (1, 1, 2)))
    health = [t.CameraHealth("front", t.CameraStatus.DEGRADED, 0.25, "covered", (box,))]
    alert = t.Alert(stamp, t.Level.BRAKE, "car ahead", 0.8, 7, ((2.5, -1.0), (20.0, 1.0)))
    messages = {
        "detections": conversions.detections_message(
            t.Detections(stamp, "front", found, leads=True, survey=survey)
        ),
        "camera_health": conversions.health_message(health, stamp),
        "alert": conversions.alert_message(alert, "roof", 0.35),
    }
    stored = {topic: (type(m).__name__, serialize_message(m)) for topic, m in messages.items()}
    tracks = t.Objects(stamp, items, both, t.EgoMotion((11.0, 0.5), 0.02))
    stored["tracks"] = ("Object3DArray", pack_objects(tracks, "roof"))

    types = get_typestore(Stores.ROS2_HUMBLE)
    for file in Path("msg").glob("*.msg"):
        types.register(get_types_from_msg(file.read_text(), f"mlsf/msg/{file.stem}"))
    with Writer(folder / "outputs", version=8) as bag:
        for topic, (kind, data) in stored.items():
            connection = bag.add_connection(f"/mlsf/{topic}", f"mlsf/msg/{kind}", typestore=types)
            bag.write(connection, stamp, data)


def files(folder):
    from mlsf_tools import reference
    from mlsf_tools.cli import main

    def mlsf(*arguments):
        with suppress(SystemExit):
            main([str(argument) for argument in arguments])

    rig(folder)
    sensor_bag(folder)
    message_bag(folder)
    config = reference.default_yaml().replace("min_score: 0.3\n", "min_score: 0.35\n", 1)
    (folder / "config.yaml").write_text(config)
    (folder / "scenario.yaml").write_text(SCENARIO)
    options = ("--cameras", "all", "--model", folder / "dense.tflite")
    for topology in ("ocsf", "odsf"):
        out = ("--topology", topology, "--out", folder / f"replay_{topology}")
        mlsf("replay", folder / "drive", *options, *out)
    out = ("--topology", "ocsf", "--out", folder / "campaign")
    mlsf("scenarios", folder / "scenario.yaml", "--fast", *out)
    for report in (folder / "campaign").glob("report.*"):  # nothing reads these back
        report.unlink()


if __name__ == "__main__":
    {"models": models, "files": files}[sys.argv[1]](Path(sys.argv[2]))
