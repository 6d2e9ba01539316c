"""Sensors fall silent and nodes die; the alert says so, and all recovers."""

import pytest

from mlsf_core.types import Level


@pytest.mark.parametrize(
    ("topology", "last"),
    [("ocsf", "fusion"), pytest.param("odsf", "track_fusion", marks=pytest.mark.thorough)],
)
def test_the_graph_outlives_each_failure(graph, drivers, tmp_path, topology, last):
    config = tmp_path / "slow.yaml"
    config.write_text("sync: {timeout: 1.5}\nheartbeat: {stale_after: 4}\n")
    alerts = graph.record("alert")
    nodes = graph.start_topology(topology, config=config)

    def until(lacking, patience=90):
        def holds():
            if not alerts or alerts[-1].level is Level.UNAVAILABLE:
                return bool(alerts) and lacking == "all"
            return alerts[-1].reason.partition(" (")[2].rstrip(")") == lacking

        alerts.clear()
        graph.wait_for(holds, drivers, patience)

    until("", patience=300)  # the first start may compile the kernels
    for silent, lacking in [
        ({"points"}, "no LiDAR"),
        ({"image_02/image"}, "no camera"),
        ({"points", "image_02/image"}, "all"),
    ]:
        drivers.silent = silent
        until(lacking)
        drivers.silent = set()
        until("")
    for name, lacking in [("clusterer", "no LiDAR"), ("fault_monitor", "no camera"), (last, "all")]:
        nodes[name].kill()
        until(lacking)
        graph.start(name, topology=topology, config=config)
        until("")


def test_the_visualiser_shows_that_the_alert_node_has_died(graph, drivers):
    markers = graph.record("markers")
    nodes = graph.start_topology("lidar", **{"heartbeat.stale_after": 2.0})
    graph.start("visualiser", topology="lidar")

    def shows(text):
        return bool(markers) and any(text in marker.text for marker in markers[-1].markers)

    graph.wait_for(lambda: shows("no camera"), meanwhile=drivers)
    nodes["eba"].kill()
    graph.wait_for(lambda: shows("UNAVAILABLE: the alert node is silent"), meanwhile=drivers)
