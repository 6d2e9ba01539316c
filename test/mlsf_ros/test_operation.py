"""What a user does with a running graph: tune it, watch it, and ask the doctor."""

import shutil

import pytest

from mlsf_core.types import Level


@pytest.mark.parametrize(
    ("executable", "node"), [("eba", "eba"), ("perception", "eba"), ("perception", "perception")]
)
def test_a_threshold_changes_while_running_and_a_bad_value_is_refused(graph, executable, node):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    from mlsf.msg import Alert

    # The client comes first, so that an alert proves that the node has found it too.
    client, alerts = graph.node.create_client(SetParameters, f"{node}/set_parameters"), []
    graph.node.create_subscription(Alert, "alert", alerts.append, 10)
    graph.start(executable, topology="lidar")
    graph.wait_for(lambda: alerts and client.service_is_ready())

    def change(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        answer = client.call_async(request)
        graph.wait_for(answer.done)
        return answer.result().results[0]

    assert "greater than 0" in change("heartbeat.stale_after", -1.0).reason
    assert not change("topology", "odsf").successful
    assert change("heartbeat.stale_after", 7.0).successful
    graph.wait_for(lambda: alerts[-1].valid_for.sec == 7)


def test_every_node_reports_and_the_doctor_finds_the_misnamed_camera(graph, drivers):
    from diagnostic_msgs.msg import DiagnosticArray

    reports, alerts = {}, graph.record("alert")

    def note(array):
        reports.update({s.name: {pair.key for pair in s.values} for s in array.status})

    graph.node.create_subscription(DiagnosticArray, "/diagnostics", note, 50)
    graph.start("perception", image="front/image")
    names = [f"{graph.namespace}/{n}" for n in ("detector", "clusterer", "eba", "visualiser")]
    graph.wait_for(lambda: reports.keys() >= set(names), meanwhile=drivers)
    graph.wait_for(lambda: alerts and alerts[-1].level is not Level.UNAVAILABLE, meanwhile=drivers)
    for name in names:
        assert reports[name] >= {"rate (Hz)", "longest delay (ms)", "dropped", "last error"}

    doctor = graph.run(shutil.which("mlsf"), "doctor", "--live", "--namespace", graph.namespace)
    graph.wait_for(lambda: doctor.poll() is not None, meanwhile=drivers)

    assert doctor.returncode == 1
    said = " ".join(graph.log.split())
    assert "all of ocsf run" in said
    assert "front/image: nothing publishes there" in said
    assert f"{graph.namespace}/image_02/image" in said.partition("launch with image:=")[2]


@pytest.mark.thorough
def test_the_doctor_names_a_node_whose_inputs_it_could_not_learn(rclpy, graph):
    loading = rclpy.create_node("clusterer", namespace=graph.namespace)
    doctor = graph.run(shutil.which("mlsf"), "doctor", "--live", "--namespace", graph.namespace)
    graph.wait_for_exit(doctor)
    loading.destroy_node()

    assert "links: clusterer has not reported" in " ".join(graph.log.split())


def test_the_rig_is_asked_of_the_running_drivers(need, graph, drivers):
    need("tf2_msgs.msg")
    tracks = graph.record("tracks")
    graph.start("visualiser", publish_tf=True)
    graph.wait_for(lambda: graph.node.count_publishers("/tf_static"))
    graph.start("perception", rig="live", points=f"{graph.namespace}/points")

    def named():
        return [item for frame in tracks for item in frame.items if item.label == "car"]

    graph.wait_for(lambda: any(len(item.sensors) == 2 for item in named()), meanwhile=drivers)


def test_results_also_come_as_vision_msgs(need, graph, drivers):
    vision, boxes, tracks = need("vision_msgs.msg"), [], []
    graph.node.create_subscription(vision.Detection2DArray, "vision/detections", boxes.append, 10)
    graph.node.create_subscription(vision.Detection3DArray, "vision/tracks", tracks.append, 10)
    graph.start("perception")

    def cars(arrays):
        found = (each for array in arrays for each in array.detections)
        return [each for each in found if each.results[0].hypothesis.class_id == "car"]

    graph.wait_for(lambda: cars(boxes) and cars(tracks), meanwhile=drivers)
    assert cars(boxes)[0].bbox.size_x > 0
    assert cars(tracks)[0].bbox.center.position.x > 0
