"""Many recordings in one command, in local processes and on a Dask cluster."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import islice
from urllib.parse import unquote

import pytest

from mlsf_pipeline.recordings.bags.writer import write_bag
from mlsf_pipeline.recordings.simulator.drives import DemoDrive


@pytest.fixture(scope="module")
def bags(rig, tmp_path_factory):
    """Three parts of the demo. Two have one name, and the last has the alerts."""
    folder, frames = tmp_path_factory.mktemp("fleet"), DemoDrive().frames([])
    paths = [folder / "monday/drive", folder / "tuesday/drive", folder / "last"]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        write_bag(islice(frames, 17), replace(rig, cameras=()), path)
    return [*paths[:2], paths[2].rename(folder / "last #1")]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def frames(folder):
    return {path.parent.name: path.read_text() for path in folder.glob("*/frames.jsonl")}


def test_a_broken_recording_costs_only_itself_and_the_rest_is_kept(mlsf, bags, tmp_path):
    broken, out = tmp_path / "broken.mcap", tmp_path / "out"
    broken.write_text("not a bag")
    first = mlsf("replay", broken, *bags, "--out", out, "--jobs", 2)
    assert first.status == 1
    assert "broken.mcap" in first.err
    assert len(frames(out)) == 3
    records = summary(out)["recordings"]
    assert [bool(record["error"]) for record in records] == [True, False, False, False]
    assert summary(out)["km"] == pytest.approx(3 * 1.6 * 40 / 3600, rel=0.05)

    links = re.findall(r'href="([^"#]*)#([^"]*)"', (out / "report.html").read_text())
    assert len(links) >= 2
    assert all(f'id="{name}"' in (out / unquote(page)).read_text() for page, name in links)

    kept = out / records[1]["folder"] / "frames.jsonl"
    written, whole = kept.stat().st_mtime_ns, frames(out)
    shutil.rmtree(out / "last #1")
    second = mlsf("replay", *bags, "--out", out)
    assert (second.status, frames(out), kept.stat().st_mtime_ns) == (0, whole, written)

    other = mlsf("replay", *bags, "--out", out, "--faults", "lidar:frozen")
    assert (other.status, frames(out)) == (1, whole)
    assert "--overwrite" in other.err


KILL_MIDWAY = """
import os, signal
from mlsf_pipeline.results import ResultWriter

def write(self, number, result, write=ResultWriter.write):
    if number == 8:
        os.kill(os.getpid(), signal.SIGKILL)
    write(self, number, result)

ResultWriter.write = write
"""


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and the one of its two workers that is killed within a recording."""
    from distributed import LocalCluster

    (tmp_path / "kill_midway.py").write_text(KILL_MIDWAY)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        doomed = [*command, "--preload", tmp_path / "kill_midway.py"]
        found = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        workers = [subprocess.Popen(each, cwd="/", env=found) for each in (doomed, command)]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local.scheduler_address, workers[0]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(mlsf, bags, cluster, tmp_path):
    address, doomed = cluster
    assert mlsf("replay", *bags, "--out", tmp_path / "dask", "--scheduler", address).status == 0
    assert doomed.poll() == -signal.SIGKILL
    assert mlsf("replay", *bags, "--out", tmp_path / "serial", "--jobs", 1).status == 0
    assert len(frames(tmp_path / "serial")) == 3
    assert frames(tmp_path / "dask") == frames(tmp_path / "serial")

    scenarios = ("scenarios", "ccrs", "--fast", "--speed", 30, "--seeds", 1, "--rule", "prediction")
    assert mlsf(*scenarios, "--out", tmp_path / "a", "--scheduler", address).status == 0
    assert mlsf(*scenarios, "--out", tmp_path / "b", "--jobs", 1).status == 0
    assert (tmp_path / "a/report.md").read_text() == (tmp_path / "b/report.md").read_text()
