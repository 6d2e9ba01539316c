"""A whole training run, and the folder that it leaves for `mlsf export`."""

import json
from pathlib import Path

import keras
import numpy as np
from matplotlib.figure import Figure

from mlsf_tools.console import progress
from mlsf_tools.export.trained import Trained
from mlsf_tools.training.batches import Batches, PaperBatches
from mlsf_tools.training.designs.design import Design
from mlsf_tools.training.designs.light import Light
from mlsf_tools.training.designs.mlsf import Mlsf
from mlsf_tools.training.designs.mobilenet import read_backbone
from mlsf_tools.training.designs.paper import Paper
from mlsf_tools.training.recipe import Recipe
from mlsf_tools.training.sample import Example
from mlsf_tools.training.trainer import Trainer

_CALIBRATION_BATCHES = 24


def train(
    examples: list[Example], backbones: tuple[str, str], recipe: Recipe, out: Path
) -> Trained:
    batches = (PaperBatches if recipe.network == "paper" else Batches)(examples, recipe)
    typical = [batches.whole_inputs(step) for step in range(_CALIBRATION_BATCHES)]
    design: Design
    if recipe.network == "light":
        boxes = [s.boxes[s.classes >= 0] for batch in typical for s in batch.samples]
        design = Light(recipe.image_size, np.vstack(boxes))
    else:
        kind = Paper if recipe.network == "paper" else Mlsf
        design = kind(recipe.image_size, read_backbone(backbones[0]), read_backbone(backbones[1]))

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
    inputs = {name: np.concatenate([b.inputs[name] for b in typical]) for name in typical[0].inputs}
    trained = Trained(model, design.spec, inputs)
    trained.save(out)
    return trained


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
