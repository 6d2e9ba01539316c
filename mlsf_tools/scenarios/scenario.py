"""A scenario file. Speeds are in km/h and angles in degrees, as in the test protocols.

Everything is placed for one moment, time zero: when the bumper of a vehicle that does not brake
reaches the mark. So one file serves every speed.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from mlsf_core.errors import InputError
from mlsf_core.resources import file_or_shipped, resource
from mlsf_core.settings import Settings, load
from mlsf_pipeline.recordings.simulator.world import SIZES

KMH = 1 / 3.6
_FOLDER = "config/scenarios"
_Channel = Annotated[int, Field(ge=0, le=255)]


class Participant(Settings):
    """A road user, or a thing on or by the road."""

    kind: Literal["car", "pedestrian", "cyclist", "wall", "spray"]
    """A wall is any plain block."""
    x: float = 0.0
    """From the mark to its near side, along the road, m."""
    y: float = 0.0
    """From the middle of the lane to its middle, positive to the left, m."""
    speed: float = Field(0.0, ge=0)
    """km/h."""
    heading: float = 0.0
    """From the road's direction; 90 crosses from the right, degrees."""
    size: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """Length, width, height, m. Road users have Euro NCAP's by default."""
    colour: tuple[_Channel, _Channel, _Channel] = (40, 70, 150)
    """Red, green, blue."""
    run_up: float | None = Field(None, gt=0)
    """It stands this far back, then reaches its speed in a quarter of the way, m."""
    deceleration: float = Field(0.0, ge=0)
    """From time zero until it stands, m/s²."""
    turn_radius: float = 0.0
    """From time zero it turns through a right angle, to the left if positive, m."""
    lift: float = 0.0
    """Of the middle of its underside, m."""
    slope: float = Field(0.0, gt=-45, lt=45)
    """By how much its front is raised, degrees."""
    count: int = Field(1, ge=1, le=200)
    """How many stand in a row along the road."""
    spacing: float = Field(6.0, gt=0)
    """From one in the row to the next, m."""
    attached: bool = False
    """It is part of the vehicle, and the mark is the bumper."""
    solid: bool = True
    """False for what the vehicle drives over, under or through."""
    shift: float = 0.0
    """It changes lanes by so much, to the left if positive, and then is at `y`, m."""
    shift_from: float = 0.0
    """When that starts, s."""
    shift_time: float = Field(2.5, gt=0)
    """How long it takes, s."""
    straight: bool = False
    """It ignores the bend: its place and heading are from the road's direction at the mark."""

    @model_validator(mode="after")
    def _needs_a_size(self) -> "Participant":
        if self.size is None and self.kind not in SIZES:
            raise ValueError(f"a {self.kind} needs a size")
        return self


class Expectations(Settings):
    """What a run must meet. Times to collision are true gap over true closing speed."""

    no_brake: bool = False
    """BRAKE is a false alarm."""
    no_warn: bool = False
    """So is WARN."""
    brake_first: bool = False
    """BRAKE must come before any contact."""
    no_contact_up_to: float = 1000.0
    """Above this speed, an impact is only reported, km/h."""
    warning_lead: float | None = None
    """The least time from WARN to BRAKE, s."""
    warn_by: float | None = None
    """The least time to collision at WARN, s."""
    warn_by_from: float = 0.0
    """The speed from which `warn_by` applies, km/h."""
    warn_within: float | None = None
    """The greatest time to collision at WARN, s."""
    brake_within: float | None = None
    """The greatest time to collision at BRAKE, s."""
    final_gap: tuple[float, float] | None = None
    """The least and the most that braking may leave, m."""


class Scenario(Settings):
    title: str
    speeds: tuple[Annotated[float, Field(ge=-50, le=200)], ...] = Field(min_length=1)
    """Of the vehicle; negative reverses, km/h."""
    cases: dict[str, tuple[Participant, ...]] = Field(min_length=1)
    """Each is run at every speed. Times to collision are to its first participant."""
    lead_in: float = Field(4.5, ge=0, le=60)
    """How long before time zero a run starts, s."""
    run_out: float = Field(3.0, gt=0, le=60)
    """How long after time zero it ends at the latest, s."""
    bend_radius: float = 0.0
    """Positive bends left, zero is straight, m."""
    bend_start: float | None = None
    """From the mark; by default the whole run is in the bend, m."""
    bend_easing: float = Field(0.0, ge=0)
    """The length around that place over which the wheel is turned, m."""
    seeds: int = Field(1, ge=1)
    """How many times each run is repeated with other noise."""
    expect: Expectations = Expectations()
    rate: float = Field(10.0, ge=1, le=50)
    """Of the frames, Hz."""
    delay: float = Field(0.0, ge=0, le=2)
    """By how much more than usual each frame is late, s."""
    stagger: bool = False
    """Each seed starts at another point of the frame period."""
    roadside: bool = False
    """Lines the road with posts and houses, against which the ego motion can be checked."""
    faults: str = ""
    """As the launch argument: `SENSOR:KIND[=STRENGTH][@FIRST-LAST]`, with commas."""
    ideal: bool = False
    """Exact ego motion and stamps, no pitch, and a brake just as the default settings assume it."""
    lidar: Annotated[Literal["64", "32", "16", "forward"], BeforeValidator(str)] = "64"
    """A spinning one's beams, or a solid-state one that covers 120°."""
    field_of_view: float | None = Field(None, ge=10, le=360)
    """In place of that LiDAR's own, degrees."""
    dual_return: bool = False
    """It reports each point twice."""
    intensity: bool = True
    """It reports reflectance."""


@dataclass(frozen=True)
class Run:
    name: str
    scenario: Scenario
    case: str
    speed: float
    """km/h."""
    seed: int

    @property
    def key(self) -> str:
        return f"{self.name}, {self.case}, {self.speed:g} km/h, seed {self.seed}"

    @property
    def entropy(self) -> int:
        """Seeds the noise, so that it depends on neither the order nor the choice of runs."""
        return zlib.crc32(self.key.encode())


def read_scenarios(names: Sequence[str]) -> dict[str, Scenario]:
    """From files, folders of them or the names of shipped ones; by default all that ship."""
    scenarios: dict[str, Scenario] = {}
    for name in names or [str(resource(_FOLDER))]:
        path = file_or_shipped(name, _FOLDER, ".yaml")
        files = sorted(path.glob("*.y*ml")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path}: holds no .yaml file")
        for file in files:
            scenario = load(Scenario, file)
            if scenarios.setdefault(file.stem, scenario) != scenario:
                raise InputError(f"{file}: another scenario is also called '{file.stem}'")
    return scenarios


def runs_of(
    scenarios: dict[str, Scenario], speeds: Sequence[float] = (), seeds: int | None = None
) -> Iterator[Run]:
    """Given `speeds` pick among the files' own, and `seeds` replaces their counts."""
    for name, scenario in scenarios.items():
        for case in scenario.cases:
            for speed in dict.fromkeys(scenario.speeds):
                if speed in speeds or not speeds:
                    for seed in range(seeds or scenario.seeds):
                        yield Run(name, scenario, case, speed, seed)
