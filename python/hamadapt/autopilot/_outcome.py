"""What a flight reports, while it lasts and when it has ended."""

from dataclasses import dataclass

from .._status import Status


@dataclass(frozen=True)
class Telemetry:
    """One control step.

    Attributes:
        time: In s since the take-over, by the autopilot's clock.
        error: The distance from the reference, in m.
        status: The controller's.
        throttle: From 0 to 1.
        age: In s, from the state's stamp until its command reaches the autopilot.
        rate: Steps a second so far.
        loss: The share of the autopilot's packets that never came.
    """

    time: float
    error: float
    status: Status
    throttle: float
    age: float
    rate: float
    loss: float


@dataclass
class Outcome:
    """How a flight ended.

    Attributes:
        cause: "finished", or why not: "mode", "disarmed", "stale", "estimator", "failsafe", "status",
            "killed", "station", "error", "tilt", "refused", "interrupted" or "exception".
        reason: The same, in a sentence.
        mode: The autopilot's mode at the end; None if the link was too poor to tell.
        duration: In s, under our control.
        rms_error, max_error: In m, from the autopilot's estimate. NaN if there was no take-over.
        age, rate, loss: As in Telemetry, over the whole flight.
        resets: How often the autopilot's estimate jumped, and was followed.
        hover_throttle: What the autopilot needed to hover before the take-over.
        armed: Whether the vehicle was armed at the end.
        holding: Whether the autopilot then controlled its position. If not, and it is armed, take over.
    """

    cause: str = "refused"
    reason: str = ""
    mode: str | None = None
    duration: float = 0.0
    rms_error: float = float("nan")
    max_error: float = float("nan")
    age: float = float("nan")
    rate: float = float("nan")
    loss: float = 0.0
    resets: int = 0
    hover_throttle: float = float("nan")
    armed: bool = False
    holding: bool = False

    @property
    def finished(self) -> bool:
        """Whether the whole trajectory was flown."""
        return self.cause == "finished"

    @property
    def ending(self) -> str:
        """The reason, and what the vehicle does now."""
        if self.mode is None:
            now = "THE AUTOPILOT CANNOT BE HEARD, so its failsafe has the vehicle: take over"
        elif not self.armed:
            now = "the vehicle is disarmed"
        elif self.mode == "Termination":
            now = "the flight is terminated until the autopilot restarts"
        elif self.cause == "killed":
            now = f"the vehicle is still armed, in {self.mode}: its motors start if the switch is released"
        elif self.holding:
            now = f"the autopilot has the vehicle, in {self.mode}"
        else:
            now = f"the vehicle is in {self.mode}, with no position hold: take over"
        return f"{self.reason}; {now}"


class Stop(Exception):
    """Ends a flight early, with one of Outcome's causes."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause
