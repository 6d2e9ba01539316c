import numpy as np
import pytest

from mlsf_core.types import Object3D
from mlsf_pipeline.recordings.kitti.labels import Tracklet
from mlsf_tools.cli import main
from mlsf_tools.evaluation.clusters import judge

CAR = Tracklet("Car", Object3D((10, 0, -1), (4, 2, 1.5)), 0)
ITS_SIDE = np.linspace((8.1, 0.9, -1, 0), (11.9, 0.9, -1, 0), 40)


def box(rear, front):
    return Object3D(((rear + front) / 2, 0.9, -1), (front - rear, 0.1, 1.5))


@pytest.mark.parametrize(
    ("boxes", "found", "split", "merged"),
    [
        ([box(8, 12)], True, False, False),
        ([box(8, 10), box(10, 12)], True, True, False),
        ([box(8, 15)], True, False, True),
        ([box(8, 9)], False, False, False),
        ([], False, False, False),
    ],
)
def test_boxes_are_judged_by_the_points_that_they_hold(boxes, found, split, merged):
    (outcome,) = judge(ITS_SIDE, boxes, [CAR])
    assert (outcome.found, outcome.split, outcome.merged) == (found, split, merged)


def test_a_label_that_the_lidar_does_not_see_is_not_judged():
    assert list(judge(ITS_SIDE[:4], [], [CAR])) == []


def test_the_near_vehicles_and_people_of_a_real_drive_are_found(clip, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["evaluate", "clusters", str(clip)])
    rows = [line.split("│") for line in capsys.readouterr().out.splitlines() if "0-30" in line]
    assert [(row[1].strip(), float(row[4])) for row in rows] == [("vehicles", 100), ("people", 100)]
