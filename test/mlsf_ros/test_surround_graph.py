"""With cameras all round, the live executors give what the stages give in order."""

from itertools import islice

import pytest

from mlsf_pipeline import Pipeline, read_config
from mlsf_pipeline.recordings.bags.messages import frame_messages
from mlsf_pipeline.recordings.simulator.drives import CirclingDrive

CAMERAS = "front,rear_left,rear_right"


@pytest.mark.parametrize(
    ("executor", "topology"),
    [pytest.param("separate", "ocsf", marks=pytest.mark.thorough), ("fused", "odsf")],
)
def test_tracks_and_their_cameras_are_those_of_a_replay(graph, patient_config, executor, topology):
    from mlsf_ros.topics import describe

    drive = CirclingDrive()
    rig = drive.rig().select(CAMERAS)
    frames = list(islice(drive.frames(rig.camera_names), 6))
    patient_config.write_text(patient_config.read_text() + "detector: {further_sectors: 1}\n")
    tracks, boxes = graph.record("tracks"), graph.record("track_boxes")
    drivers = {
        each.topic: graph.node.create_publisher(describe(each.topic).types[0], each.topic, 5)
        for each in frame_messages(frames[0], rig)
    }
    options = {
        "topology": topology,
        "rig": "surround",
        "cameras": CAMERAS,
        "config": patient_config,
    }
    if executor == "fused":
        nodes = {"perception": graph.start("perception", **options)}
    else:
        nodes = graph.start_topology(**options)
    graph.wait_until_linked(nodes)

    pipeline = Pipeline(rig, read_config(patient_config), topology)
    for frame in frames:
        for message in frame_messages(frame, rig):
            drivers[message.topic].publish(message.data)
        expected = pipeline.step(frame).tracks.items
        graph.wait_for(lambda frame=frame: len(tracks) == len(boxes) > frame.number, patience=60)
        for live, box, item in zip(tracks[-1].items, boxes[-1], expected, strict=True):
            assert (live.id, live.label, live.box) == (item.id, item.label, item.box)
            assert live.position == pytest.approx(item.position, abs=0.01)
            assert box[::2] == item.seen_in[::2]
            assert box.box == pytest.approx(item.seen_in.box, abs=0.5)
    assert {box.camera for box in boxes[-1]} == {"rear_left", "rear_right"}
    assert "car" in {item.label for item in tracks[-1].items}
