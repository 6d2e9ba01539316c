"""`mlsf doctor`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from mlsf_core.errors import InputError
from mlsf_core.finding import Finding, Grade
from mlsf_core.topology import NAMESPACE
from mlsf_tools import console


def doctor(
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
    rig: Annotated[Path | None, Option(help="Rig YAML or KITTI calibration to check.")] = None,
    model: Annotated[str | None, Option(help="A .tflite file for the detector.")] = None,
    device: Annotated[str | None, Option(help="cpu, edgetpu, edgetpu:DEVICE or auto.")] = None,
    live: Annotated[bool, Option("--live", help="Also check the running graph.")] = False,
    namespace: Annotated[str, Option(help="The graph's.")] = NAMESPACE,
) -> None:
    """Check the runtime, the kernels, the TPU, the models, a rig and a running graph.

    Exits with 1 if it finds a problem.
    """
    from calibration.rig_file import read_rig
    from mlsf_pipeline.config import read_config
    from mlsf_tools import checkup

    changes = {"detector.model": model, "detector.device": device}
    settings = read_config(config).updated(changes, "options")

    def findings() -> Iterator[Finding]:
        yield from checkup.check_runtime()
        yield from checkup.check_kernels()
        yield from checkup.check_users()
        yield from checkup.check_tpu(settings.detector.device)
        if live and settings.detector.device != "cpu":
            yield Finding(Grade.OK, "model", "not tried, since the running detector holds the TPU")
        else:
            yield from checkup.check_models(settings.detector)
        try:
            doubts: list[str] = []
            yield from checkup.check_rig(read_rig(rig, doubts.append)) if rig else ()
            yield from (Finding(Grade.NOTE, "rig", doubt) for doubt in doubts)
        except InputError as error:
            text, _, fix = str(error).partition("; ")
            yield Finding(Grade.PROBLEM, "rig", text, fix or "`mlsf calibrate` writes a rig file")
        if live:
            try:
                from mlsf_ros.checkup import check_graph
            except ImportError as error:
                fix = "source ROS 2 and the workspace that mlsf is built in"
                yield Finding(Grade.PROBLEM, "graph", str(error), fix)
            else:
                yield from check_graph(namespace, settings.sync)

    grades = set()
    for finding in findings():
        console.out.print(str(finding))
        grades.add(finding.grade)
    if Grade.PROBLEM in grades:
        raise Exit(1)
