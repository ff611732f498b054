"""Long flights and poor signals, as in faults.py: each function flies one on a Rig."""

from dataclasses import replace

import numpy as np
from bench.robustness._mission import hover_in_gusts
from bench.robustness._parts import turbulence
from bench.robustness.imperfect import PID_RULES

import hamadapt
from hamadapt import Status, sim
from hamadapt.sim._condition import Series
from hamadapt.sim._pid import CascadedPid
from hamadapt.sim._sensing import SENSING
from sim.faults import changed, circle, rms, share
from sim.vehicles import FIELD, multirotor

ORIGIN = (0, 0, 0)


def efficiencies(controller):
    return 1 + controller.weights[6 : 6 + controller.vehicle.actuators]


def drag(rig):
    return np.diag(rig.vehicle.mass_matrix) * 0.25


def gusts(mean, size, duration, seed=0):
    times = np.arange(0, duration + 1, 0.02)
    return Series(times, np.array([mean, 0, 0]) + size * turbulence(np.random.default_rng(seed), times))


def long_hover(rig, minutes):
    """In 3 m/s of wind with gusts of 1.5 m/s. Then a figure of eight, beside a fresh controller."""
    used, fresh = rig.controller(), rig.controller()
    air = {"wind": (3, 0, 0), "linear_drag": drag(rig)}
    hover_in_gusts(used, 60 * minutes, sim.Condition(**air), FIELD, rig.seed)
    wrong = np.abs(efficiencies(used) - 1).max()
    path = sim.take_off(sim.figure_eight(ORIGIN), duration=1)
    after, first = (rms(rig.fly(path, 20, air=air, controller=each), 2) for each in (used, fresh))
    return {"efficiency_error": float(wrong), "error_ratio": after / first}


def fault_after_a_hover(rig, minutes):
    """A path reveals weak rotors and a payload. They must outlast a hover in gusts."""
    controller, truth = rig.controller(), np.resize([0.75, 0.9, 0.85, 0.8], rig.vehicle.actuators)
    air = {"efficiency": truth, "mass_factor": 1.15, "linear_drag": drag(rig)}
    error = rms(rig.fly(sim.figure_eight(ORIGIN), 4 * np.pi, air=air, controller=controller), 4)
    found = efficiencies(controller)
    hover_in_gusts(controller, 60 * minutes, sim.Condition(**air), FIELD, rig.seed)
    return {"error": error, "forgotten": float(np.abs(efficiencies(controller) - found).max())}


def load_after_a_calm_hover(rig, minutes):
    """On a satellite fix, at a thrust of 1.4 times the weight."""
    vehicle = multirotor(4, 2.0, [0.03, 0.03, 0.055], 0.25, 0.016, 1.4 * 2.0 * 9.81 / 4, 0.04)
    rig = replace(rig, vehicle=vehicle)
    controller, air = rig.controller(delay=0.02), sim.Condition(linear_drag=drag(rig))
    hover_in_gusts(controller, 60 * minutes, air, SENSING["gnss"], rig.seed, gusts=0)
    wrong = np.abs(efficiencies(controller) - 1).max()
    loaded = replace(air, mass_factor=1.18)
    flight = sim.fly(controller, sim.hover(ORIGIN), 30, condition=loaded, sensing="gnss")
    return {
        "efficiency_error": float(wrong),
        "grounded": share(flight, Status.GROUNDED),
        "error": rms(flight, 20),
    }


def drag_on_the_way(rig, quadratic):
    """To a waypoint 10 m away, against `quadratic` N s²/m²."""
    controller = hamadapt.Controller(rig.vehicle, dt=rig.dt, delay=FIELD.delay)
    air, worst = {"quadratic_drag": [quadratic] * 3 + [0.5] * 3}, 0.0
    start = [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
    for _ in range(20):
        start = rig.fly(
            sim.hover((10, 0, 0)), 2, air=air, start=start, controller=controller, lost_distance=20
        ).state[-1]
        worst = max(worst, np.abs(efficiencies(controller) - 1).max())
    return {"efficiency_error": float(worst), "error": float(abs(start[0] - 10))}


def hover_in_strong_gusts(rig):
    air = {"wind": gusts(5, 2, 60, rig.seed), "linear_drag": drag(rig)}
    model, observer = (
        rms(replace(rig, model=each).fly(sim.hover(), 60, air=air), 5)
        for each in (rig.model or "physics", None)
    )
    return {"ratio_to_observer": model / observer, "error": model}


def late_climb_rate(rig, lag):
    """The swing is the range of the thrust, over the weight, once a small step has died away."""
    flight = rig.fly(changed(sim.hover(), 1, position=(0, 0, 1.1)), 30, sensors={"velocity_lag": (0, 0, lag)})
    thrust = flight.command[flight.time > 10] @ flight.vehicle.input_matrix[2]
    return {"swing": np.inf if flight.lost else float(np.ptp(thrust) / (9.81 * rig.vehicle.mass))}


def coarse_state(rig, resolution):
    pid = CascadedPid(rig.vehicle, rig.dt, FIELD.delay, PID_RULES["searched PID"])
    options = {"air": {"wind": (2, 1, 0)}, "sensors": {"resolution": resolution}}
    figures = {}
    for name, path in (("hover", sim.hover()), ("circle", circle())):
        ours, baseline = (rms(rig.fly(path, 30, controller=each, **options), 8) for each in (None, pid))
        figures |= {f"{name}_error": ours, f"{name}_ratio_to_pid": ours / baseline}
    return figures
