"""One reported quantity, the speed or the yaw rate, held against physics and against the scans."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

# A value stands in for missing or bad ones for this long, which bridges a source at 2 Hz, s.
HOLD = 0.45
# The scenery must contradict a sensor for this long, s, and in two frames at least.
_CONFIRMATION = 0.25
# A sensor is trusted again once it has been right for as long as it was wrong, or this long, s.
_RECOVERY = 1.0


@dataclass(frozen=True)
class Limits:
    absolute: float
    """The error that is harmless, and that the scans could hardly show."""
    relative: float
    usual_change: float
    """In a second. The scans give the mean since the last frame, and so lag by half of it."""
    largest_change: float
    """In a second, for any vehicle."""


@dataclass(frozen=True)
class Sighting:
    """The quantity as the scans show it."""

    value: float
    deviation: float
    is_scenery: bool
    """Otherwise it is measured against things that may be moving."""
    can_refute: bool
    """No traffic explains a difference from the reported value."""


class Channel:
    def __init__(self, name: str, limits: Limits, explain: Callable[[float, float], str]) -> None:
        """`explain` words the fault of a reported value against the seen one."""
        self.value: float | None = None
        self.fault = ""
        self.is_replaced = False
        """Whether `value` is the scenery's."""
        self._name, self._limits, self._explain = name, limits, explain
        self._report: float | None = None
        self._report_age = self._value_age = self._confirmation_age = inf
        self._wrong_for = self._right_for = 0.0
        self._may_be_over = False

    @property
    def is_missing(self) -> bool:
        return self._report_age > HOLD

    @property
    def is_confirmed(self) -> bool:
        return self._confirmation_age <= HOLD

    def update(
        self, reported: float | None, seen: Sighting | None, seconds: float, impossible: str
    ) -> None:
        """`impossible` says why no vehicle could move as reported."""
        self._report_age += seconds
        self._value_age += seconds
        self._confirmation_age += seconds
        change, jumped = 0.0, False
        if reported is not None:
            if self._report is not None and not self.is_missing:
                change = abs(reported - self._report)
                possible = self._limits.largest_change * self._report_age
                jumped = change > possible + self._limits.absolute
            self._report, self._report_age = reported, 0.0
        report = None if self.is_missing else self._report
        agrees = refuted = False
        if report is not None and seen is not None:
            limits = self._limits
            error = abs(report - seen.value) - min(change, limits.usual_change * seconds) / 2
            agrees = error <= limits.absolute + limits.relative * abs(seen.value)
            refuted = seen.can_refute and not agrees and error > 3 * seen.deviation
        if reported is not None:
            refutation = self._explain(reported, seen.value) if refuted and seen else ""
            self._diagnose(impossible, refutation, jumped, agrees, seconds)
        self._choose(None if self.fault else report, seen, refuted)
        if seen and seen.is_scenery and (agrees or self.is_replaced):
            self._confirmation_age = 0.0

    def _diagnose(
        self, impossible: str, refutation: str, jumped: bool, agrees: bool, seconds: float
    ) -> None:
        # A fault that came with a jump also goes with one, even where nothing else can tell.
        if jumped or impossible or refutation:
            self._may_be_over = bool(impossible or (jumped and self.fault and not refutation))
        if impossible or refutation or (jumped and not (agrees or self.fault)):
            is_lasting = self._wrong_for > 0 and self._wrong_for + seconds >= _CONFIRMATION
            self._wrong_for, self._right_for = self._wrong_for + seconds, 0.0
            if impossible or jumped or is_lasting:
                cause = impossible or refutation or f"the {self._name} has jumped"
                self.fault = self.fault or cause
        elif self.fault and not (agrees or self._may_be_over):
            self._wrong_for, self._right_for = self._wrong_for + seconds, 0.0
        else:
            self._right_for += seconds
            if not self.fault or self._right_for >= min(self._wrong_for, _RECOVERY) - 1e-6:
                self.fault, self._wrong_for = "", 0.0

    def _choose(self, report: float | None, seen: Sighting | None, refuted: bool) -> None:
        """Until a dispute is decided, the vehicle's inertia picks the value."""
        if refuted and seen and report is not None:
            last = self.value if self._confirmation_age < inf else None
            if last is None or abs(seen.value - last) < abs(report - last):
                report = None
        if report is not None:
            self.value, self._value_age, self.is_replaced = report, self._report_age, False
        elif seen and seen.is_scenery:
            self.value, self._value_age, self.is_replaced = seen.value, 0.0, True
        elif self._value_age > HOLD:
            self.value, self.is_replaced = None, False
