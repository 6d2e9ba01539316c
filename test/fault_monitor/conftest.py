"""A simulated street before rigs of small cameras, with true boxes in place of a network's."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.camera import Camera
from fault_monitor.camera.monitor import FaultMonitor
from fault_monitor.camera.settings import MonitorSettings
from mlsf_core.geometry import corners
from mlsf_core.types import CAR, SECOND, Detection, Detections, EgoMotion, Objects, Sensor
from mlsf_perception.detection.survey import survey
from mlsf_pipeline.recordings.simulator.camera import SimulatedCamera
from mlsf_pipeline.recordings.simulator.world import SIZES, Actor, Scene

CARS = ((22.0, 0.0), (17.0, 5.5), (19.0, -6.0))


def camera(name, left=0.0, yaw=0.0):
    cos, sin = np.cos(np.radians(yaw)), np.sin(np.radians(yaw))
    pose = np.eye(4)
    pose[:3, :3] = [[sin, -cos, 0], [0, 0, -1], [cos, sin, 0]]
    pose[:3, 3] = -pose[:3, :3] @ (0.3, left, -0.1)
    return Camera(name, 640, 192, np.array([[370, 0, 320], [0, 370, 90], [0, 0, 1.0]]), pose)


RIGS = {
    1: [camera("main")],
    2: [camera("main"), camera("right", -0.55)],
    4: [camera("main"), camera("right", -0.55), camera("twin", -0.06), camera("left", 0.55)],
    6: [
        camera("main"),
        camera("askew", -0.5, -15),
        camera("half_left", 0.6, 45),
        camera("half_right", -0.6, -45),
        camera("side", 0.8, 110),
        camera("rear", 0.0, 180),
    ],
}


class Street:
    def __init__(self, rig, count, cars=CARS, speed=0.0, others=(), **settings):
        self.rig = replace(rig, cameras=tuple(RIGS[count]))
        self.monitor = FaultMonitor(self.rig, MonitorSettings(**settings))
        self.actors = (*(Actor(CAR, place, SIZES[CAR]) for place in cars), *others)
        self.speed, self.number, self.tracks = speed, 0, None
        self.sensors = frozenset(Sensor)
        self._views = {}

    @property
    def scene(self):
        return Scene(self.actors, ego_position=(self.speed * self.number / 10, 0.0))

    def objects(self):
        boxes = (self.scene.box(actor, self.rig.lidar.height) for actor in self.actors)
        named = (box if box.label == CAR else replace(box, label="unknown") for box in boxes)
        return tuple(replace(box, sensors=self.sensors) for box in named)

    def boxes(self, name="main"):
        view = self.rig.camera(name)
        found = (view.project_box(corners(item)) for item in self.objects() if item.label == CAR)
        return tuple(Detection(box, CAR, 0.8) for box in found if box)

    def image(self, name="main"):
        if name not in self._views:
            self._views[name] = SimulatedCamera(self.rig.camera(name), self.rig.lidar.height)
        return self._views[name](self.scene)

    def step(self, images=None, **boxes):
        """A camera's boxes are the true ones unless they are given. None is a missing image."""
        stamp, seen = SECOND + self.number * SECOND // 10, {}
        for name in self.rig.camera_names:
            items, image = boxes.get(name, self.boxes(name)), (images or {}).get(name)
            looks = None if image is None else survey(image)
            seen[name] = Detections(stamp, name, items or (), items is not None, survey=looks)
        merged, health, self.sectors = self.monitor.update(stamp, seen, self.tracks, ())
        self.truth = self.boxes()
        self.tracks = Objects(stamp, self.objects(), self.sensors, EgoMotion((self.speed, 0.0)))
        self.health = {state.camera: state for state in health}
        self.number += 1
        return merged


@pytest.fixture
def street(rig):
    return lambda *arguments, **options: Street(rig, *arguments, **options)
