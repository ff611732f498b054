"""A rigid body's calibration: which of the fitted figures the logs show, and the vehicle file with them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._kinds import AXES
from ..._support.types import Array, Progress
from ..._vehicle import Vehicle
from .._log import Log
from ._timing import is_sure, rounded

if TYPE_CHECKING:
    from ...learn._identify import Identification

_SURE_SHARE = 0.1  # the standard error below which a mass or a gain counts as determined
_STEADY = 0.01  # of the authority: a quiet hover on noisy sensors varies the commands more
_CLEAR = 3.0  # standard errors by which a curve must differ from the file's, to replace it
# For each figure of the curve: a smaller change does not matter, and a larger standard error shows nothing.
_CURVE = {"dead_band": (0.015, 0.02), "reverse_gain": (0.05, 0.1), "expo": (0.1, 0.15)}
_MORE = "record quick, varied moves on every axis, in both directions"


def calibrate_rigid_body(
    logs: Sequence[Log], vehicle: Vehicle, report: dict[str, Any], tell: Progress
) -> Vehicle:
    """Fill in the report, and return the vehicle with all that the logs determine."""
    from ...learn._identify import LEAST_WINDOWS, Identification, window_of
    from ...learn._train import one_thread

    fit, undetermined = Identification(logs, vehicle), report["undetermined"]
    if fit.count < LEAST_WINDOWS:
        undetermined["all figures"] = (
            f"that takes {(LEAST_WINDOWS + 1) * window_of(vehicle):.0f} s of unbroken logs"
        )
        return vehicle
    steady = _steady_axes(logs, vehicle)
    if steady[vehicle.driven_axes & vehicle.measured_axes].all():
        undetermined["all figures"] = f"the commands hardly vary; {_MORE}"
        return vehicle
    if steady.any():
        names = ", ".join(np.array(AXES)[steady])
        undetermined[f"response in {names}"] = f"the commands hardly vary there; {_MORE}"
        fit.fix(fit.where["mass"][steady])
        if steady[5]:  # Only a turn shows a passive sway.
            sway = fit.where["mass"][1:2][~vehicle.driven_axes[1:2]]
            fit.fix(np.r_[fit.where["coupling"], fit.where["turning"], sway])
    with one_thread():
        _fit_at_known_scale(fit, vehicle, undetermined, tell)
        if len(doubtful := _doubtful_curve(fit, undetermined)):
            fit.fix(doubtful)
            fit.fit(tell)
    errors = fit.values(np.sqrt(np.diag(fit.covariance)))
    data = vehicle.to_dict()
    if (
        vehicle.look_ahead
    ):  # Its default would move with the new figures, and the reference's meaning with it.
        data["look_ahead"] = vehicle.look_ahead
    if not vehicle.speed_lag:
        _write_masses(data, vehicle, fit, errors, report)
    _write_actuators(data, vehicle, fit, errors, report)
    _write_times(data, vehicle, fit, errors, report)
    calibrated = Vehicle(data)
    axes = np.flatnonzero(vehicle.driven_axes & vehicle.measured_axes)
    report["response"] = {AXES[i]: rounded(_response(calibrated)[i] / _response(vehicle)[i]) for i in axes}
    return calibrated


def _steady_axes(logs: Sequence[Log], vehicle: Vehicle) -> Array:
    """The driven axes on which no log's commands vary. A fit there would follow the noise."""
    varied = np.max([(log.command @ vehicle.input_matrix.T).std(axis=0) for log in logs], axis=0)
    return vehicle.driven_axes & vehicle.measured_axes & (varied < _STEADY * vehicle.authority)


def _response(vehicle: Vehicle) -> Array:
    """The acceleration along each axis for a unit of command or, with wheel speeds, the speed."""
    size = np.linalg.norm(vehicle.input_matrix, axis=1) / np.diag(vehicle.mass_matrix).clip(1e-30)
    return size * (vehicle.speed_lag or 1.0)


def _fit_at_known_scale(
    fit: Identification, vehicle: Vehicle, undetermined: dict[str, str], tell: Progress
) -> None:
    """Masses and forces that are all twice as large give the same motion. One figure has to be trusted."""
    mass, gain = fit.where["mass"], fit.where["gain"]
    loose = mass[:3][fit.spread[mass[:3]] > 0]
    if vehicle.speed_lag:
        undetermined["mass and inertia"] = "the drive's own loop hides them, and they do not matter to it"
    elif len(loose) and vehicle._format < 3:  # as its calibration always has
        fit.anchor[loose] = 1 / len(loose)
        undetermined["common scale"] = (
            "motion shows force per mass only; the file's mean mass is taken as right"
        )
    elif len(loose):
        fit.anchor[gain] = (fit.spread[gain] > 0) / np.count_nonzero(fit.spread[gain])
        undetermined["common scale"] = (
            "motion shows force per mass only; the file's mean thrust is taken as right"
        )
    elif vehicle.estimated_axes[:3].any():
        undetermined["mass"] = "motion shows force per mass only; the file's mass is taken as right"
    elif vehicle.potential_rotation.any() and fit.spread[fit.where["righting"]] == 0:
        undetermined["common scale"] = "the file's mass and center_of_mass are taken as right"
    else:
        fit.anchor[gain] = 1 / len(gain)
        undetermined["common scale"] = (
            "motion shows torque per inertia only; the file's mean gain is taken as right"
        )
    fit.fit(tell)
    sure = loose[np.diag(fit.covariance)[loose] < _SURE_SHARE**2]
    room = fit.vector[sure] + np.log(np.diag(vehicle.mass_matrix)[sure - mass[0]] / vehicle.mass)
    if room.min(initial=0.0) < 0:  # The water cannot take mass away, so the actuators must be stronger.
        scaled = np.r_[mass, gain, fit.where["righting"]]
        fit.vector[scaled] -= room.min() * (fit.spread[scaled] > 0)
        fit.start[scaled] -= room.min() * (fit.spread[scaled] > 0)
        fit.fit(tell)
        undetermined["common scale"] = (
            "motion shows force per mass only. The file's thrust is too small for its mass, which is taken "
            f"as right, with no added mass along {AXES[sure[room.argmin()] - mass[0]]}"
        )


def _doubtful_curve(fit: Identification, undetermined: dict[str, str]) -> Array:
    """The figures of the actuators' curves that are not clearly other than the file has them."""
    doubtful, deviation = [], np.sqrt(np.diag(fit.covariance))
    for name, (least, vague) in _CURVE.items():
        index = fit.where[name][fit.spread[fit.where[name]] > 0]
        change = np.abs(fit.vector - fit.start)[index]
        unclear = change < np.maximum(_CLEAR * deviation[index], least)
        if unclear.mean() > 0.5 if len(index) else False:  # Actuators of one vehicle are much alike.
            doubtful += index.tolist()
            if np.median(deviation[index]) > vague:
                undetermined[name] = f"the fit gives it to ±{np.median(deviation[index]):.2g} only; {_MORE}"
    return np.array(doubtful, dtype=int)


def _determined(
    fit: Identification, name: str, error: Array, labels: Sequence[str], report: dict[str, Any]
) -> Array:
    """The logarithms of the factors. One that is vague replaces the file's only if that is clearly worse."""
    index = fit.where[name]
    unsure = (fit.spread[index] > 0) & (error > _SURE_SHARE)
    if unsure.any():
        what = ", ".join(np.array(labels)[unsure])
        report["undetermined"][what] = f"the logs fix it to {error[unsure].max():.0%} only; {_MORE}"
    report["errors"] |= {
        label: rounded(each)
        for label, each, spread in zip(labels, error, fit.spread[index], strict=True)
        if spread
    }
    change = np.abs(fit.vector - fit.start)[index]
    # An axis that friction held still seems to have an endless inertia.
    kept = unsure & ((change < 2 * error) | (change > _CLEAR * fit.spread[index]))
    return np.where(kept, fit.start[index], fit.vector[index])


def _listed(values: Array) -> Any:
    return np.vectorize(rounded)(values).tolist()


def _write_masses(
    data: dict[str, Any],
    vehicle: Vehicle,
    fit: Identification,
    errors: dict[str, Array],
    report: dict[str, Any],
) -> None:
    from ...learn._candidates import mass_matrix_of

    labels = [f"{'mass along' if i < 3 else 'inertia in'} {axis}" for i, axis in enumerate(AXES)]
    values = fit.values()
    values["mass"] = _determined(fit, "mass", errors["mass"], labels, report)
    values["coupling"] = values["coupling"] * (np.abs(values["coupling"]) > _CLEAR * errors["coupling"])
    if values["mass"][3:].any():
        root, inertia = np.exp(values["mass"][3:] / 2), np.array(data["inertia"], dtype=float)
        data["inertia"] = report["inertia"] = _listed(
            inertia * (root**2 if inertia.ndim == 1 else np.outer(root, root))
        )
    if fit.spread[fit.where["mass"][:3]].any() or "added_mass" in data:
        rigid = Vehicle(data | {"added_mass": [0] * 6}).mass_matrix
        added = mass_matrix_of(vehicle, values) - rigid
        added[np.abs(added) < 1e-3 * np.sqrt(np.outer(*[np.diag(rigid)] * 2))] = 0  # what rounding leaves
        np.fill_diagonal(added, np.diag(added).clip(0))
        coupled = np.count_nonzero(added) > np.count_nonzero(np.diag(added))
        data["added_mass"] = report["added_mass"] = _listed(
            (added + added.T) / 2 if coupled else np.diag(added)
        )
    gravity = float(np.linalg.norm(vehicle.gravity))
    if (
        fit.spread[fit.where["lift"]]
        and errors["lift"][0] < _SURE_SHARE * vehicle.authority[2] / vehicle.mass
    ):
        lift = data.get("buoyancy", 0.0) + vehicle.mass * values["lift"][0]
        data["buoyancy"] = report["buoyancy"] = float(f"{max(lift, 0):.6g}")
    if data.get("buoyancy") and fit.spread[fit.where["righting"]]:
        # The righting moment stays as fitted, or as it was, whatever the buoyancy has become.
        factor = np.exp(_determined(fit, "righting", errors["righting"], ["righting moment"], report)[0])
        weight = vehicle.mass * gravity * np.array(data.get("center_of_mass", [0.0] * 3))
        moment = factor * vehicle.potential_rotation.T @ vehicle.gravity / gravity
        data["center_of_buoyancy"] = _listed((moment + weight) / data["buoyancy"] + 0.0)


def _write_actuators(
    data: dict[str, Any],
    vehicle: Vehicle,
    fit: Identification,
    errors: dict[str, Array],
    report: dict[str, Any],
) -> None:
    labels = [f"gain of actuator {j}" for j in range(1, vehicle.actuators + 1)]
    gains = np.exp(_determined(fit, "gain", errors["gain"], labels, report))
    turning = np.exp(_determined(fit, "turning", errors["turning"], ["effective track"], report)[0])
    report |= {"gains": _listed(gains), "thrust_gain": rounded(np.exp(np.log(gains).mean()))}
    rotors = [
        {"force": column[:3].tolist(), "torque": column[3:].tolist()}
        for column in vehicle.input_matrix.T[: len(data.pop("rotor", []))]
    ]
    data["actuators"].setdefault("min", 0.0)  # which only rotors may leave out
    data["actuator"] = rotors + data.get("actuator", [])
    for actuator, gain in zip(data["actuator"], gains, strict=True):
        # Wheels that skid turn the body as wheels on a wider track would.
        factors = {
            "force": gain,
            "torque": gain * np.array([1, 1, 1 / turning]),
            "position": [1 / turning] * 2 + [1],
        }
        actuator |= {
            key: _listed(np.multiply(actuator[key], by)) for key, by in factors.items() if key in actuator
        }
    for name in _CURVE:
        if fit.spread[fit.where[name]].any():
            value = _listed(fit.values()[name].round(4))
            data["actuators"][name] = report[name] = value if name == "dead_band" else value[0]
            report["errors"][name] = rounded(errors[name].max())


def _write_times(
    data: dict[str, Any],
    vehicle: Vehicle,
    fit: Identification,
    errors: dict[str, Array],
    report: dict[str, Any],
) -> None:
    name = "speed_lag" if vehicle.speed_lag else "lag"
    index = np.r_[fit.where[name], fit.where["delay"]]
    (lag, delay), total_error = fit.vector[index], np.sqrt(fit.covariance[np.ix_(index, index)].sum())
    report["errors"] |= {key: rounded(errors[key][0]) for key in (name, "delay")}
    text = f"{(lag + delay) * 1e3:.0f} ± {total_error * 1e3:.0f} ms"
    if not is_sure(lag + delay, total_error):
        report["undetermined"][f"{name} and delay"] = f"together the fit gives only {text}; {_MORE}"
        return
    if not is_sure(np.array([lag, delay]), np.r_[errors[name], errors["delay"]]).all():
        report["undetermined"][f"split of {name} and delay"] = (
            f"they add up to {text}, as written, but cannot be told apart; record quick moves"
        )
    data["actuators"][name] = report[name] = round(float(lag), 4)
    data["delay"] = report["delay"] = round(float(delay), 4)
