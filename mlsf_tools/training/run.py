"""A whole training run, and the folder that it leaves for `mlsf export`."""

import json
from pathlib import Path

import keras
import numpy as np
from matplotlib.figure import Figure

from mlsf_core.errors import InputError
from mlsf_tools.console import progress
from mlsf_tools.training.batches import TYPICAL_BATCHES, Batches, batches_for, typical_inputs
from mlsf_tools.training.designs.design import Design, Tuned
from mlsf_tools.training.designs.layers import Weights
from mlsf_tools.training.designs.light import Light
from mlsf_tools.training.designs.mlsf import Mlsf
from mlsf_tools.training.designs.mobilenet import read_backbone
from mlsf_tools.training.designs.paper import Paper
from mlsf_tools.training.designs.transplant import transplant
from mlsf_tools.training.examples.sample import Example
from mlsf_tools.training.export.trained import Trained
from mlsf_tools.training.recipe import Recipe
from mlsf_tools.training.trainer import Trainer

_TRANSPLANT_BATCHES = 12
_TRANSPLANT_PRUNING = 0.005


def train(
    examples: list[Example],
    backbones: tuple[str, str],
    recipe: Recipe,
    out: Path,
    start: Trained | None = None,
) -> Trained:
    """From the `backbones` of the camera's and the LiDAR's tower, or else from all of `start`."""
    batches = batches_for(examples, recipe)
    design: Design
    if recipe.network == "light":
        typical = [batches.whole_inputs(step) for step in range(TYPICAL_BATCHES)]
        boxes = [s.boxes[s.classes >= 0] for batch in typical for s in batch.samples]
        design = Light(recipe.image_size, np.vstack(boxes))
    else:
        kind = Paper if recipe.network == "paper" else Mlsf
        camera = {} if start else _camera_weights(backbones[0], batches, recipe, out)
        design = kind(recipe.image_size, camera, {} if start else read_backbone(backbones[1]))
    if start:
        design = Tuned(design, start.model, start.spec)

    out.mkdir(parents=True, exist_ok=True)
    keras.utils.set_random_seed(recipe.seed)
    keras.config.set_dtype_policy("mixed_bfloat16" if recipe.bfloat16 else "float32")
    trainer = Trainer(design, recipe, out / "checkpoints")
    with (out / "losses.jsonl").open("a", buffering=1) as log:
        for losses in progress(trainer.run(batches), "Training", recipe.steps - trainer.step):
            print(json.dumps({"step": trainer.step, **losses}), file=log)
    _plot_losses(out / "losses.jsonl", out / "losses.png")

    keras.config.set_dtype_policy("float32")
    model = design.build()
    model.set_weights(trainer.averaged_weights())
    trained = Trained(model, design.spec, typical_inputs(batches))
    trained.save(out)
    return trained


def _camera_weights(source: str, batches: Batches, recipe: Recipe, out: Path) -> Weights:
    if not source.endswith(".weights"):
        return read_backbone(source)
    if recipe.network != "mlsf":
        raise InputError(f"{source}: the {recipe.network} network takes only MobileNetV1")
    # Its widths depend on the images, and a resumed run must keep them though its data has grown.
    kept = out / "camera_tower.npz"
    if not (kept.exists() and (out / "checkpoints").exists()):
        drawn = (batches.crops(step).inputs["image"] for step in range(_TRANSPLANT_BATCHES))
        weights = transplant(Path(source), np.concatenate(list(drawn)), _TRANSPLANT_PRUNING)
        out.mkdir(parents=True, exist_ok=True)
        np.savez(kept, allow_pickle=False, **weights)
    with np.load(kept) as archive:
        return dict(archive)


def _plot_losses(log: Path, picture: Path) -> None:
    # After a resume some steps are in the log twice, and the later ones count.
    rows = {row.pop("step"): row for row in map(json.loads, log.read_text().splitlines())}
    steps, window = sorted(rows), max(len(rows) // 100, 1)
    figure = Figure(layout="tight")
    axes = figure.subplots()
    for name in rows[steps[0]]:
        means = np.convolve([rows[step][name] for step in steps], np.ones(window) / window, "valid")
        axes.plot(steps[window - 1 :], means, label=name)
    axes.set(xlabel="step", ylabel="loss", yscale="log")
    axes.legend()
    figure.savefig(picture)
