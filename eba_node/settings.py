"""The brake assist's settings."""

from typing import Literal

from pydantic import Field

from mlsf_core.settings import Settings


class BrakeSettings(Settings):
    """When to warn and when to brake."""

    tunable = frozenset(
        {"deceleration", "brake_delay", "standoff", "warning_time", "reaction_time"}
        | {"confirmation", "hold", "min_speed", "ground_clearance", "patch_length", "patch_width"}
        | {"usual_age", "camera_range", "brake_margin"}
    )

    rule: Literal["prediction", "patch"] = "prediction"
    """Overlap of the predicted outlines, or paper 3's box corner in a fixed patch."""
    deceleration: float = Field(8.0, gt=0, le=15)
    """What full braking achieves; lower it for a wet road or a heavy vehicle, m/s²."""
    brake_delay: float = Field(0.3, ge=0, le=3)
    """From a frame's stamp to full braking, s."""
    brake_margin: float = Field(0.09, ge=0, le=0.5)
    """Brakes vary, so braking aims at this share of its distance where that exceeds `standoff`."""
    usual_age: float = Field(0.1, ge=0, le=3)
    """The part of `brake_delay` that passes before the alert. Older frames alert earlier, s."""
    standoff: float = Field(0.6, ge=0, le=10)
    """The gap that braking should leave, m."""
    warning_time: float = Field(2.5, ge=0, le=4)
    """The time to collision at which to warn, from town speed up, s."""
    reaction_time: float = Field(1.0, ge=0, le=3)
    """How long before BRAKE to warn at the latest, s."""
    confirmation: float = Field(0.2, ge=0, le=2)
    """How long an object must be on a collision course before any alert, s."""
    hold: float = Field(0.4, ge=0, le=5)
    """How long an alert outlasts its threat, s."""
    min_speed: float = Field(1.0, gt=0)
    """Slower than this, the driver is manoeuvring and no alert starts, m/s."""
    ground_clearance: float = Field(0.25, ge=0)
    """The height of what the vehicle can drive over, m."""
    camera_range: float = Field(60.0, ge=0)
    """How far ahead of the bumper a working camera finds a car, m."""
    patch_length: float = Field(5.0, gt=0)
    """With `rule: patch`, how far the patch reaches ahead of the bumper, m."""
    patch_width: float = Field(1.6, gt=0)
    """With `rule: patch`, the width of the patch, m."""
