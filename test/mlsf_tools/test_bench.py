import json
import sys

import pytest

from mlsf_core.topology import Topology
from mlsf_tools.benchmarks.timing import Comparison, measure
from mlsf_tools.cli import main


class Clock:
    """Runs only when a step spends time on it."""

    now = 0.0

    def __call__(self):
        return self.now

    def contender(self, cost):
        def step(item):
            self.now += cost * item / 1e3

        return lambda: step


def absent():
    raise ModuleNotFoundError(name="some_peer")


def test_percentiles_and_ratios_come_from_each_contenders_own_time():
    clock = Clock()
    contenders = {"ours": clock.contender(1), "absent": absent, "peer": clock.contender(4)}
    result = measure(Comparison("title", range(101), contenders), clock)
    ours, peer = result.timings
    assert (ours.p50_ms, ours.p99_ms, ours.ratio) == pytest.approx((50, 99, 1))
    assert (peer.p50_ms, peer.p99_ms, peer.ratio) == pytest.approx((200, 396, 4))
    assert result.skipped["absent"].startswith("no some_peer; pip install")


def test_a_peer_never_takes_the_place_of_ours():
    clock = Clock()
    with pytest.raises(ModuleNotFoundError):
        measure(Comparison("title", [1], {"ours": absent, "peer": clock.contender(1)}), clock)


def test_the_timed_step_is_not_the_one_that_warmed_up():
    seen = []

    def build():
        seen.append([])
        return seen[-1].append

    measure(Comparison("title", "abc", {"ours": build}), Clock())
    assert seen[:2] == [["a"], ["a", "b", "c"]]


def test_peak_memory_is_what_a_step_allocates_and_frees():
    contenders = {"small": lambda: bytearray, "large": lambda: lambda size: bytearray(8 * size)}
    small, large = measure(Comparison("title", [10**6], contenders), Clock()).timings
    assert (small.peak_mb, large.peak_mb) == pytest.approx((1, 8), abs=0.05)


def test_every_stage_and_its_scaling_are_reported(mlsf, tmp_path):
    only = ("--only", "frame", "--only", "scaling")
    assert mlsf("bench", *only, "--frames", 2, "--out", tmp_path / "bench.json").status == 0
    comparisons = json.loads((tmp_path / "bench.json").read_text())["comparisons"]
    rows = {c["title"]: {row["name"]: row for row in c["timings"]} for c in comparisons}
    assert {*Topology.OCSF.nodes(), *Topology.ODSF.nodes(), "invoke"} < set(rows["Each stage"])
    points = rows["Points: depth map and clusterer"]
    assert points["10 times"]["peak_mb"] > points["as recorded"]["peak_mb"] > 1


def test_the_speed_from_the_scans_is_scored(mlsf, clip, tmp_path):
    assert mlsf("bench", clip, "--only=ego", "--frames=4", "--out", tmp_path / "b.json").status == 0
    ours = json.loads((tmp_path / "b.json").read_text())["comparisons"][0]["timings"][0]
    assert ours["more"]["within 0.3 m/s, %"] == 75  # the first scan has none before it


def run_lidar(tmp_path):
    path = tmp_path / "new" / "bench.json"
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "--only", "lidar", "--frames", "2", "--out", str(path)])
    return json.loads(path.read_text())["comparisons"]


def test_the_command_runs_every_peer(tmp_path):
    pytest.importorskip("pypatchworkpp")
    pytest.importorskip("dbscan")
    assert [(c["samples"], len(c["timings"])) for c in run_lidar(tmp_path)] == [(2, 4), (2, 3)]


def test_without_the_extra_it_runs_what_it_can_and_names_the_rest(tmp_path, monkeypatch, capsys):
    for module in ("pypatchworkpp", "dbscan"):
        monkeypatch.setitem(sys.modules, module, None)
    _, dbscans = run_lidar(tmp_path)
    assert [timing["name"] for timing in dbscans["timings"]] == ["mlsf", "scikit-learn"]
    assert "Skipped C++ dbscan: no dbscan; pip install '.[bench]'" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [["--only", "radar"], ["no/such/drive"]])
def test_bad_input_is_named(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["bench", *arguments])
    assert arguments[-1] in capsys.readouterr().err
