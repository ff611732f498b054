"""The target "px4": an out-of-tree module, which flies as one of PX4's modes."""

import math
from dataclasses import replace

import numpy as np

from .._config import Settings, resolve
from .._support.errors import HamadaptError, suggest
from ._constants import _banner, _initializer, _string
from ._sources import core, glue

OUTPUT = "rates"  # PX4's own rate loop and mixer forgive a vehicle file that is only a draft
# A signal's name is that of its column in a ULog. The number is its place in read_signals() of topics.hpp.
_SIGNALS = {
    "voltage": 0,
    "battery_status.voltage_v": 0,
    "battery_status.current_a": 1,
    "distance_sensor.current_distance": 2,
    "vehicle_local_position.dist_bottom": 3,
}
_LONGEST_PERIOD = 0.01  # s: the module takes a gyro that is five such periods old for stale
_TILT_MARGIN = math.radians(15)  # beyond max_tilt, which a vehicle overshoots by about a tenth
_LEAST_TILT_LIMIT = math.radians(60)  # PX4's default FD_FAIL_R and FD_FAIL_P
_CURVE_ROOM = 1.05  # by which [actuators] max may exceed the thrust curve, as both are rounded fits


def _check_curve(settings: Settings) -> list[str]:
    curve = settings.vehicle.thrust_pwm
    if settings.output != "actuators" or curve is None:
        return []
    least, middle, most = np.polynomial.polynomial.polyval([0, 0.5, 1], curve)
    if not least < middle < most:
        raise HamadaptError("[thrust_curve] pwm must rise from a duty cycle of 0 to one of 1")
    limit = settings.vehicle.command_max.max()
    if limit <= _CURVE_ROOM * most:
        return []
    return [f"[actuators] max is {limit:.4g} N, but [thrust_curve] pwm gives {most:.4g} N at most. Lower it."]


def check(settings: Settings) -> list[str]:
    """Refuse what cannot run in PX4. The module checks the rest against PX4's parameters."""
    vehicle = settings.vehicle
    if not vehicle.tilts:
        raise HamadaptError(f"the PX4 module flies multirotors, and vehicle {vehicle.name!r} is none")
    if settings.output == "attitude":
        raise HamadaptError('the PX4 module commands body rates or the motors: use "rates" or "actuators"')
    if settings.dt > _LONGEST_PERIOD:
        raise HamadaptError(
            f"the PX4 module steps on the gyro's samples: dt must be at most {_LONGEST_PERIOD}, "
            f"not {settings.dt:g}"
        )
    for name in () if settings.model is None else settings.model.signals:
        if name not in _SIGNALS:
            raise HamadaptError(f"the PX4 module cannot read the signal {name!r}; {suggest(name, _SIGNALS)}")
    return _check_curve(settings)


def _airframe_header(settings: Settings) -> str:
    """What the module's own logic needs of the vehicle, in PX4's forward-right-down body frame."""
    vehicle, model = settings.vehicle, settings.model
    curve = vehicle.thrust_pwm
    sources = [_SIGNALS[name] for name in (() if model is None else model.signals)]
    stated = 0.0 if vehicle.owns_actuators else vehicle.to_dict()["autopilot"].get("max_thrust", 0.0)
    tilt = min(max(settings.gains.max_tilt + _TILT_MARGIN, _LEAST_TILT_LIMIT), math.pi)
    description = f"{vehicle.name[:40]}: {vehicle.mass:g} kg, law {settings.law}, output {settings.output}"
    constants = {
        "char kDescription[]": (_string(description), "for `hamadapt status`"),
        "float kWeight": (float(-vehicle.mass * vehicle.gravity[2]), "N"),
        "float kLeastUpright": (math.cos(tilt), "The cosine of the tilt at which the mode hands back"),
        "float kMaxThrust": (float(stated), "N at full throttle, for rates; 0 if the file does not say"),
        "float kMostThrusts[]": (vehicle.command_max, "N, of each motor"),
        "float kTorques[][3]": (
            vehicle.input_matrix[3:].T * [1, -1, -1],
            "N m for each newton of each motor",
        ),
        "bool kHasCurve": (curve is not None, "Whether the file has [thrust_curve] pwm"),
        "float kCurve[4]": (np.zeros(4) if curve is None else curve, "N, by powers of the duty cycle"),
        "int kSignalSources[]": (np.array(sources or [0]), "For each signal, its place in read_signals()"),
    }
    lines = [
        f"// {note}\nconstexpr {name} = {_initializer(value)};\n" for name, (value, note) in constants.items()
    ]
    return (
        f"{_banner(settings)}namespace hamadapt_px4 {{\n\n{''.join(lines)}\n}}  // namespace hamadapt_px4\n"
    )


def _behind_the_estimator(settings: Settings) -> Settings:
    """PX4's estimate is the same for either output, so the motors' gains treat it as those for rates do."""
    rates = resolve(settings.vehicle, None, settings.dt, None, None, settings.delay, "rates").gains
    gains = replace(
        settings.gains,
        velocity_trim=rates.velocity_trim,
        attitude_smoothing_time=rates.attitude_smoothing_time,
    )
    return replace(settings, gains=gains)


def files(settings: Settings, default_gains: bool) -> dict[str, bytes]:
    if default_gains and settings.output == "actuators":
        settings = _behind_the_estimator(settings)
    return {
        **glue("px4"),
        "src/modules/hamadapt/hamadapt_airframe.hpp": _airframe_header(settings).encode(),
        **{f"src/core/{name}": data for name, data in core(settings).items()},
    }
