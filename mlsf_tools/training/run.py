"""A whole training run, from the examples to the folder that `mlsf export` reads."""

import json
from pathlib import Path

import keras
import numpy as np
from matplotlib.figure import Figure

from mlsf_core.errors import InputError
from mlsf_tools.console import progress
from mlsf_tools.training.batches import Batches, batches_for
from mlsf_tools.training.designs.design import Design, FineTuning
from mlsf_tools.training.designs.light import Light
from mlsf_tools.training.designs.mlsf import Mlsf
from mlsf_tools.training.designs.paper import Paper
from mlsf_tools.training.designs.towers import Weights, read_mobilenet
from mlsf_tools.training.designs.transplant import transplant
from mlsf_tools.training.examples.sample import Example
from mlsf_tools.training.export.trained import Trained
from mlsf_tools.training.recipe import Recipe
from mlsf_tools.training.trainer import Trainer

# A Darknet backbone is converted on this many batches, and each of its blocks is pruned until it
# has lost this share of its output's variance.
_TRANSPLANT_BATCHES, _TRANSPLANT_PRUNING = 12, 0.005


def train(
    examples: list[Example],
    backbones: tuple[str, str],
    recipe: Recipe,
    out: Path,
    start: Trained | None,
) -> Trained:
    """Trains the recipe's network, and saves it in `out` with its checkpoints and losses.

    It fine-tunes `start` if that is given. Otherwise the camera's and the LiDAR's towers start
    from the weights that `backbones` names.
    """
    batches = batches_for(examples, recipe)
    design: Design
    if recipe.network == "light":
        boxes = [s.boxes[s.classes >= 0] for batch in batches.typical() for s in batch.samples]
        design = Light(recipe.image_size, np.vstack(boxes))
    else:
        camera = {} if start else _camera_weights(backbones[0], batches, recipe, out)
        lidar = {} if start else read_mobilenet(backbones[1])
        design = (Paper if recipe.network == "paper" else Mlsf)(recipe.image_size, camera, lidar)
    if start:
        design = FineTuning(design, start.model, start.spec)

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
    trained = Trained(model, design.spec, batches.calibration_inputs())
    trained.save(out)
    return trained


def _camera_weights(source: str, batches: Batches, recipe: Recipe, out: Path) -> Weights:
    """Reads MobileNet's weights, or converts the backbone of a Darknet .weights file."""
    if not source.endswith(".weights"):
        return read_mobilenet(source)
    if recipe.network != "mlsf":
        raise InputError(f"{source}: the {recipe.network} network takes only MobileNetV1")
    # The converted tower's widths depend on the images. It is stored, so that it still fits the
    # checkpoint when a run is resumed with more data.
    stored = out / "camera_tower.npz"
    if not (stored.exists() and (out / "checkpoints").exists()):
        drawn = (batches.crops(step).inputs["image"] for step in range(_TRANSPLANT_BATCHES))
        weights = transplant(Path(source), np.concatenate(list(drawn)), _TRANSPLANT_PRUNING)
        out.mkdir(parents=True, exist_ok=True)
        np.savez(stored, allow_pickle=False, **weights)
    with np.load(stored) as archive:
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
