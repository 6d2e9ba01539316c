"""`mlsf faults`."""

from enum import Enum
from itertools import combinations
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_core.files import write_whole
from mlsf_core.topology import Topology
from mlsf_tools import console
from mlsf_tools.commands.replay import Cameras, RigFile

_KINDS = (
    "KIND or KIND=STRENGTH, of out_of_focus=16, scrambled=0.4, blurred=6, dark=0.1, glare=0.5, "
    "blocked=0.5, noisy=60, frozen, missing; or none. May be repeated; else the first two."
)
_CHOICES = "CAMERA[+CAMERA], or a number for every choice of so many. May be repeated; else 1 to 3."


class Rival(str, Enum):
    CONTROL = "control"
    PAPER = "paper"
    NONE = "none"


def faults(
    source: Annotated[str, Argument(help="A KITTI raw drive, a bag, or 'demo'.")],
    out: Annotated[Path, Option(help="Folder for report.md and curves.png.")],
    fault: Annotated[list[str] | None, Option(help=_KINDS)] = None,
    faulty: Annotated[
        list[str] | None,
        Option(help=_CHOICES),
    ] = None,
    frames: Annotated[str, Option(help="FIRST-LAST: the frames that are faulty.")] = "10-30",
    against: Annotated[
        list[Rival] | None, Option(help="What FDA is compared with. May be repeated; else control.")
    ] = None,
    labels: Annotated[
        Path | None, Option(help="A tracking label file; else the drive's tracklets, if any.")
    ] = None,
    topology: Annotated[Topology, Option(help="Where the sensors are fused.")] = Topology.OCSF,
    cameras: Cameras = "all",
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
    rig: RigFile = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier result.")] = False,
) -> None:
    """Inject camera faults, and measure how they are diagnosed and what they cost."""
    from mlsf_pipeline.config import read_config
    from mlsf_pipeline.recordings.faults.injection import Fault, parse_frames
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_tools.evaluation.faults import plots, report
    from mlsf_tools.evaluation.faults.scoring import read_labels
    from mlsf_tools.evaluation.faults.study import FDA, Case, Study
    from mlsf_tools.sources import live_or_named

    if topology is Topology.LIDAR:
        raise InputError("--topology: lidar has no cameras to inject faults into")
    if (out / "report.md").exists() and not overwrite:
        raise InputError(f"{out}: holds an earlier result; pass --overwrite to replace it")
    settings = read_config(config)
    recording, chosen = open_source(live_or_named(source), rig, cameras, settings.sync)
    first, last = parse_frames(frames)
    kinds = [Fault.parse(text) for text in fault or ("out_of_focus", "scrambled") if text != "none"]
    choices = _choices(chosen.camera_names, faulty)
    truth = read_labels(recording, labels, chosen.main_camera)
    rivals = [each.value for each in against or [Rival.CONTROL] if each is not Rival.NONE]
    methods = [FDA, *rivals] if truth else [FDA]
    cases = [Case(m, kind, choice) for kind in kinds for choice in choices for m in methods]
    out.mkdir(parents=True, exist_ok=True)

    study = Study(chosen, settings, topology, list(dict.fromkeys(cases)), range(first, last + 1))
    played = recording.frames(chosen.camera_names)
    study.run(console.progress(played, "Injecting", len(recording)), truth)
    console.report_skipped(recording.problems, succeeded=len(study.traces[Case(FDA)].health))
    write_whole(out / "report.md", report.document(study))
    plots.plot(study, out / "curves.png")
    console.out.print(report.summary(study))
    if not truth:
        console.err.print("No labels, so no IoU: name a drive's tracking labels with --labels")
    console.out.print(f"Wrote {out / 'report.md'}")


def _choices(names: tuple[str, ...], given: list[str] | None) -> list[tuple[str, ...]]:
    """By default, up to three cameras are faulty, and one is left if the rig has several."""
    choices: list[tuple[str, ...]] = []
    for text in given or [str(count) for count in (1, 2, 3) if count < max(len(names), 2)]:
        named = text.split("+")
        if set(named) <= set(names):
            choices.append(tuple(name for name in names if name in named))
        elif text.isdecimal() and 0 < int(text) <= len(names):
            choices += combinations(names, int(text))
        else:
            raise InputError(f"--faulty: '{text}' is no choice of {', '.join(names)}")
    return choices
