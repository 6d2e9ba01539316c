"""A replay's report and video, and its excerpts."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape

import pytest

from mlsf_core.topology import Topology
from mlsf_core.types import SECOND, Alert, Frame, Level, Objects
from mlsf_pipeline import Config, Result
from mlsf_pipeline.results import ResultWriter
from mlsf_pipeline.views.report.pages import ReportWriter
from mlsf_pipeline.views.report.timeline import Timeline
from mlsf_tools.replay import Job, Output, Replay

MARKUP = '<img src=x onerror="document.title=1"> $a & b$'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The demo, with a LiDAR that freezes for a while."""
    folder = tmp_path_factory.mktemp("report")
    job = Job("demo", Output(folder), Config(), Topology.OCSF, faults="lidar:frozen@5-9")
    opened = Replay(job, is_quiet=True)
    opened.details["source"] = MARKUP
    opened.run()
    return folder


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def words(page):
    return " ".join(unescape(re.sub("<[^>]*>", " ", page)).split())


def test_the_events_are_the_stretches_of_the_frames_alerts(run):
    frames = map(json.loads, (run / "frames.jsonl").read_text().splitlines())
    levels = {frame["frame"]: frame["alert"]["level"] for frame in frames}
    told = {
        number: event["level"]
        for event in summary(run)["events"]
        for number in range(event["first_frame"], event["last_frame"] + 1)
    }
    assert told == {number: level for number, level in levels.items() if level != "SAFE"}
    assert summary(run)["km"] == pytest.approx(5 * 40 / 3600, rel=0.05)
    assert summary(run)["alert_count"] == 1


def test_the_report_says_why_brake_came_when_it_did(run):
    brake, eba = summary(run)["events"][-1], Config().eba
    stop = brake["speed"] * eba.brake_delay + brake["speed"] ** 2 / (2 * eba.deceleration)
    assert brake["stopping_distance"] == pytest.approx(stop, rel=0.15)
    assert 0 < brake["gap"] - brake["stopping_distance"] - eba.standoff < 0.2 * brake["speed"]
    text = words((run / "report.html").read_text())
    assert f"Gap {brake['gap']:.1f} m" in text
    assert f"Stopping distance {brake['stopping_distance']:.1f} m" in text
    assert "this was the last one to brake in" in text


def test_the_report_says_when_and_why_a_sensor_was_distrusted(run):
    text = words((run / "report.html").read_text())
    assert re.search(r"FAILED LiDAR: frozen 0:00.[56] to 0:0[01].\d, frames [56] to", text)
    assert "these faults are injected: lidar:frozen@5-9" in text


def test_the_report_needs_no_other_file_and_keeps_text_as_text(run):
    page = (run / "report.html").read_text()
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"data:", "#even"}
    assert MARKUP not in page
    assert MARKUP in words(page)


def test_a_browser_shows_the_events_with_their_pictures(run, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs Chromium")
    # The page admits no script, so one that holds it in a frame looks at it.
    (tmp_path / "look.html").write_text(
        f'<iframe src="{(run / "report.html").as_uri()}" onload="const page = this.contentDocument;'
        "document.body.textContent = JSON.stringify([page.title,"
        '[...page.images].map(image => image.naturalWidth)])"></iframe>'
    )
    options = ["--headless", "--allow-file-access-from-files", f"--user-data-dir={tmp_path}"]
    options += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    options += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [browser, *options, "--dump-dom", (tmp_path / "look.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    title, widths = json.loads(words(shown))
    assert title == f"mlsf: {MARKUP}"
    assert len(widths) == sum(len(summary(run)[k]) for k in ("events", "faults", "dismissals"))
    assert min(widths) > 1000


def test_a_single_brake_frame_shows_in_the_timeline_of_an_hour():
    timeline = Timeline()
    safe = Result(Objects(0), Alert(0, Level.SAFE, ""), (), {})
    for number in range(36_000):
        alert = Alert(0, Level.BRAKE, "car ahead") if number == 20_001 else safe.alert
        timeline.add(number / 10, replace(safe, alert=alert))
    _, brake, _ = timeline.bands()["Alert"]
    assert brake.state == "BRAKE"
    assert brake.start <= 2000.1 < brake.end < brake.start + 4


def test_a_flood_of_events_leaves_the_report_small(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(ReportWriter, "_picture", lambda *_: bytes(200_000))
    details = {"topology": "lidar", "skipped": 0, "problems": [], "version": "", "rig": {}}
    with ResultWriter(tmp_path, False, details | {"settings": {}}) as results:
        report = ReportWriter(rig, results, tmp_path)
        for number in range(4000):
            stamp = number * SECOND
            result = Result(Objects(stamp), Alert(stamp, Level(number % 4), "why"), (), {})
            results.write(number, result)
            report.add(Frame(number, stamp), result)
    report.close()
    assert len(summary(tmp_path)["events"]) == 3000
    assert "summary.json has 2000 more" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "report.html").stat().st_size < 15e6


def test_start_and_end_keep_the_frames_numbers(mlsf, tmp_path):
    replay = ("replay", "demo", "--topology", "lidar", "--out", tmp_path)
    assert "the recording ends after 5.0 s" in mlsf(*replay, "--start", 6).err
    assert "before --end" in mlsf(*replay, "--start", 2, "--end", 1).err
    assert mlsf(*replay, "--start", 1, "--end", 1.3).status == 0
    lines = (tmp_path / "frames.jsonl").read_text().splitlines()
    assert [json.loads(line)["frame"] for line in lines] == [10, 11, 12, 13]


@pytest.mark.parametrize("name", ["2026-12-27T10:20", "-y [red]%03d"])
def test_a_folder_of_any_name_gets_its_video(mlsf, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    outcome = mlsf("replay", "demo", "--end", 0.2, "--video", f"--out={name}")
    assert name in outcome.out
    assert (tmp_path / name / "video.mp4").stat().st_size > 10_000
