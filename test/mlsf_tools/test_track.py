import json
import shutil
import sys

import numpy as np
import pytest

from mlsf_pipeline.recordings.kitti.labels import read_tracking_labels
from mlsf_pipeline.scoring.position_score import TrackedFrame
from mlsf_tools.benchmarks import ukf
from mlsf_tools.evaluation.tracking import score_tracks

CALIBRATION = """\
P2: 700 0 620 0 0 700 180 0 0 0 1 0
R_rect 1 0 0 0 1 0 0 0 1
Tr_velo_cam 0 -1 0 0 0 0 -1 -0.08 1 0 0 -0.27
"""
BOX = (100, 100, 200, 200)


def detection(frame, x=2.0, z=20.0, score=12.0):
    return f"{frame},2,0,0,9,9,{score},1.5,1.6,4.0,{x},1.65,{z},-1.5708,0\n"


def label(frame, identity, kind="Car", box=BOX):
    return f"{frame} {identity} {kind} 0 0 0 {' '.join(map(str, box))} 1.5 1.6 4 2 1.65 20 0\n"


@pytest.fixture
def track(mlsf, tmp_path):
    """Tracks one sequence, given as the text of each class's file."""

    def run(*options, out="out", **files):
        for name, text in {**files, "calib": files.get("calib", CALIBRATION)}.items():
            (tmp_path / name).mkdir(exist_ok=True)
            if text is not None:
                (tmp_path / name / "0000.txt").write_text(text)
        calib = tmp_path / "calib"
        return mlsf("track", tmp_path, "--calib", calib, "--out", tmp_path / out, *options)

    return run


@pytest.fixture
def evaluate(mlsf, tmp_path):
    def run(labels, results):
        for name, lines in {"labels": labels, "results": results}.items():
            (tmp_path / name).mkdir()
            (tmp_path / name / "0000.txt").write_text("".join(lines))
        folders = (tmp_path / "results", "--labels", tmp_path / "labels", "--out", tmp_path)
        return mlsf("evaluate", "tracks", *folders)

    return run


@pytest.fixture
def trackeval():
    pytest.importorskip("trackeval", reason="the evaluate extra is not installed")


def test_a_detection_comes_back_in_kittis_axes_with_its_image_box(track, tmp_path):
    assert track(Car=detection(0) + detection(1))[0] == 0
    frames = read_tracking_labels(tmp_path / "out/0000.txt")
    (first,), (car,) = frames[0], frames[1]
    assert (car.kind, car.id) == ("Car", first.id)
    assert car.bottom_centre == pytest.approx((2, 1.65, 20), abs=1e-3)
    assert (*car.height_width_length, car.rotation_y) == pytest.approx((1.5, 1.6, 4, -1.5708))
    slopes = np.array([1.2 / 22, 0.15 / 22, 2.8 / 18, 1.65 / 18])
    assert car.box == pytest.approx(700 * slopes + (620, 180) * 2, abs=0.1)


def test_ids_are_unique_across_classes_and_nothing_out_of_view_is_written(track, tmp_path):
    track(Car=detection(0) + detection(0, x=-30), Pedestrian=detection(0, x=-3), Cyclist="")
    (found,) = read_tracking_labels(tmp_path / "out/0000.txt").values()
    assert sorted(item.kind for item in found) == ["Car", "Pedestrian"]
    assert found[0].id != found[1].id


def test_a_frames_output_does_not_depend_on_later_frames(track, tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        detection(frame, x + rng.normal(0, 0.1), 40 - frame, rng.uniform(0, 9))
        for frame in range(30)
        for x in (-4, 0, 4)
    ]
    track(Car="".join(rows), out="whole")
    track(Car="".join(rows[:45]), out="half")
    whole, half = ((tmp_path / name / "0000.txt").read_text() for name in ("whole", "half"))
    assert len(whole) > len(half) > 0
    assert whole.startswith(half)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no .txt file in Car/"),
        ({"Car": detection(0) + "1,2,3\n"}, "0000.txt: line 2: 3 fields"),
        ({"Car": detection(0, x="left")}, "0000.txt: line 1: could not convert"),
        ({"Car": detection(0, x="nan")}, "0000.txt: line 1: a number is not finite"),
        ({"Car": detection(-1)}, "0000.txt: line 1: -1 is not a frame number"),
        ({"Car": detection(0), "calib": None}, "0000.txt: no calibration"),
        ({"Car": detection(0), "out": "Car"}, "Car: the results would overwrite"),
    ],
)
def test_bad_input_is_named(track, files, message):
    status, _, error = track(**files)
    assert status == 2
    assert message in error


@pytest.mark.usefixtures("trackeval")
def test_one_id_switch_halves_the_association_accuracy():
    scores = score_tracks([[TrackedFrame([7], [n // 5], np.ones((1, 1))) for n in range(10)]])
    assert (scores.association_accuracy, scores.mota, scores.id_switches) == (50, 90, 1)
    assert scores.hota == pytest.approx(100 * 0.5**0.5)


@pytest.mark.usefixtures("trackeval")
def test_kittis_rules_forgive_vans_and_unlabelled_regions(evaluate, tmp_path):
    van, region, nothing = ((left, 100, left + 100, 200) for left in (300, 500, 700))
    labels = [label(0, 1), label(0, 2, "Van", van), label(0, -1, "DontCare", region), label(5, 1)]
    results = [label(0, n, box=box) for n, box in enumerate((BOX, van, region, nothing))]
    assert evaluate(labels, results)[0] == 0
    scores = json.loads((tmp_path / "tracks.json").read_text())["car"]
    assert (scores["labels"], scores["misses"], scores["false_positives"]) == (2, 1, 1)


@pytest.mark.usefixtures("trackeval")
@pytest.mark.parametrize("labels", [[], [label(0, 1)]])
def test_an_empty_result_scores_zero(evaluate, tmp_path, labels):
    assert evaluate(labels, [])[0] == 0
    assert json.loads((tmp_path / "tracks.json").read_text())["car"]["hota"] == 0


@pytest.mark.usefixtures("trackeval")
def test_an_id_used_twice_in_a_frame_is_named(evaluate):
    assert "0000.txt: frame 3 has an id twice" in evaluate([], [label(3, 1)] * 2)[2]


def test_without_trackeval_the_extra_is_named(evaluate, monkeypatch):
    monkeypatch.setitem(sys.modules, "trackeval", None)
    status, _, error = evaluate([label(0, 1)], [label(0, 1)])
    assert status == 2
    assert "pip install '.[evaluate]'" in error


@pytest.mark.usefixtures("trackeval")
def test_real_detections_are_tracked_well(mlsf, data, tmp_path):
    """Two train sequences: cars along a road, and people on a pavement."""
    source = data / "kitti/tracking"
    for name in ("Car/0003.txt", "Pedestrian/0017.txt"):
        (tmp_path / name).parent.mkdir()
        shutil.copy(source / "pointrcnn" / name, tmp_path / name)
    out = tmp_path / "out"
    mlsf("track", tmp_path, "--calib", source / "training/calib", "--out", out)
    mlsf("evaluate", "tracks", out, "--labels", source / "training/label_02", "--out", out)
    scores = json.loads((out / "tracks.json").read_text())
    assert scores["car"]["hota"] > 78
    assert scores["pedestrian"]["hota"] > 55


def test_the_benchmark_gives_both_filters_the_same_work():
    comparison = ukf.comparison()
    ours, theirs = (build() for build in comparison.contenders.values())
    for measured in comparison.inputs[:3]:
        np.testing.assert_allclose(ours(measured), theirs(measured), atol=1e-8)


@pytest.fixture
def approach(mlsf, tmp_path):
    """Forty frames at 10 m/s towards a car that stands `aside`, given as labels."""

    def run(aside, *options, pose="1 0 0 0 0 1 0 0 0 0 1 {z}"):
        travels = [1.035 * frame for frame in range(40)]
        files = {
            "calib": CALIBRATION,
            "poses": "\n".join(pose.format(z=z) for z in travels),
            "labels": "\n".join(
                f"{n} 0 Van 0 0 0 1 1 9 9 1.5 1.6 4 {aside} 1.65 {50 - z} -1.5708"
                for n, z in enumerate(travels)
            ),
        }
        for name, text in files.items():
            (tmp_path / name).mkdir(exist_ok=True)
            (tmp_path / name / "0000.txt").write_text(text)
        folders = [f"--{name}={tmp_path / name}" for name in ("calib", "poses", "out")]
        return mlsf("track", tmp_path / "labels", *folders, *options)

    return run


@pytest.mark.parametrize("options", [(), ("--no-ego",)])
@pytest.mark.parametrize(("aside", "levels"), [(0, ["BRAKE"]), (3, [])])
def test_poses_give_the_alerts_and_the_distance(approach, tmp_path, aside, levels, options):
    assert approach(aside, *options)[0] == 0
    drive = json.loads((tmp_path / "out/alerts.json").read_text())["0000"]
    assert drive["km"] == pytest.approx(0.0414)
    assert [event["level"] for event in drive["events"]] == levels
    assert all(("no ego speed" in e["reason"]) == bool(options) for e in drive["events"])


@pytest.mark.parametrize("pose", ["1 0 0 {z}", "0 0 0 0 0 0 0 0 0 0 0 {z}"])
def test_a_bad_pose_is_named_with_its_line(approach, pose):
    status, *said = approach(0, pose=pose)
    assert status == 2
    assert "0000.txt: line 1" in "".join(said)
