"""The settings of a training run."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt, model_validator

from mlsf_core.settings import Settings

Side = Annotated[int, Field(gt=0, multiple_of=32)]
Share = Annotated[float, Field(ge=0, lt=1)]


class Recipe(Settings):
    """Training, by `mlsf train --recipe FILE`."""

    network: Literal["mlsf", "light", "paper"] = "mlsf"
    """The shipped MLSF, the FDA paper's camera network, or MLSF in its paper's form."""
    steps: int = Field(3200, gt=0)
    """Batches to train on."""
    seed: int = Field(0, ge=0)
    """Of the starting weights and of every batch."""
    image_size: tuple[PositiveInt, PositiveInt] = (960, 288)
    """Width and height of the exported model's image input."""
    crop_size: tuple[Side, Side] = (384, 224)
    """Width and height of the crops that most batches are made of."""
    batch_size: int = Field(8, gt=1)
    """Crops in a batch."""
    tower_rate: float = Field(4e-4, gt=0)
    """Peak learning rate of the pretrained towers."""
    head_rate: float = Field(3e-3, gt=0)
    """Peak learning rate of all other layers."""
    weight_decay: float = Field(0.03, ge=0)
    """Decoupled, as AdamW's, on the kernels outside the towers."""
    paper_schedule: bool = True
    """For the `paper` network: its paper's SGD, and frames that are only mirrored."""
    bfloat16: bool = False
    """Mixed precision: faster on processors that have it, far slower on others."""
    zoom: float = Field(1.5, ge=1)
    """Images are enlarged or shrunk by up to this factor."""
    pastes: float = Field(3.0, ge=0)
    """Mean number of tries to paste another frame's object into a crop."""
    night: Share = 0.15
    """Share of crops that are darkened."""
    camera_drop_out: Share = 0.1
    """Share of the crops with a scan whose image is black."""
    lidar_drop_out: Share = 0.1
    """Share of the crops with a scan that lose it."""
    other_lidars: Share = 0.4
    """Share of the scans that get another number of beams, field of view or range."""
    stray_scans: Share = 0.06
    """Share of the crops without a scan that get another frame's scan, which must hide nothing."""
    rescaled: Share = 0.2
    """Share of crops that show one object at any size, whatever `zoom` is."""
    plain_share: Share = 0.5
    """Share of the real crops that come from plain images, where there is also KITTI data."""
    simulated_share: Share = 0.06
    """Share of crops that come from the simulator."""

    @model_validator(mode="after")
    def _levels_line_up(self) -> "Recipe":
        if self.network != "paper" and any(side % 32 for side in self.image_size):
            raise ValueError("image_size: both sides must be multiples of 32")
        return self
