"""Faults of real vehicles. Each function flies one on a Rig, and returns what it measured.

Lengths are in m, angles in degrees and times in s.
"""

from dataclasses import replace

import numpy as np

import hamadapt
from hamadapt import Status, sim
from hamadapt._reference import FIELDS
from hamadapt.logs import read_log
from hamadapt.logs._formats._crazyflie import read_sd_card
from hamadapt.sim._flight import chatter
from hamadapt.sim._plant import standing
from hamadapt.sim._ringing import ringing
from hamadapt.trajectories._shapes import _Sampled, sample
from helpers import at_rest
from sim.vehicles import FIELD, ROOT

IMRC = ROOT.parent / "shared" / "logs" / "imrc"


def circle(speed=1.0):
    return sim.spiral(period=2 * np.pi / speed, climb=0)


def changed(path, after, **fields):
    """`path` with other values for some fields from a time on. Each may be a function of the time since."""

    def rows(times):
        table, later = sample(path, times).copy(), times >= after
        for name, value in fields.items():
            table[later, FIELDS[name]] = value(times[later, None] - after) if callable(value) else value
        return table

    return _Sampled(rows)


def peak(flight, values, after=0.0):
    return np.inf if flight.lost else float(np.max(values[flight.time >= after]))


def tilt(flight, after=0.0):
    return peak(flight, np.degrees(flight.tilt), after)


def rms(flight, after):
    return np.inf if flight.lost else flight.rms_error(after)


def settling(flight, values, band):
    """The last time outside the band."""
    return np.inf if flight.lost else float(flight.time[values > band].max(initial=0))


def share(flight, status):
    return float(np.mean(flight.status & status != 0))


def undeclared_delay(rig, extra):
    known, late = (
        rig.fly(sim.figure_eight(), 12, sensors={"delay": FIELD.delay + more}) for more in (0, extra)
    )
    return {"ringing": ringing(late, 4), "chatter_ratio": late.activity(4) / known.activity(4)}


def held_samples(rig, rate):
    flight = rig.fly(circle(), 12, sensors={"fix_rate": rate})
    return {"error": rms(flight, 3), "ringing": ringing(flight, 3)}


def held_samples_in_a_current(rig, rate, current):
    flight = rig.fly(sim.hover(), 20, air={"wind": current}, sensors={"fix_rate": rate})
    thrust = np.sqrt(np.mean(flight.command[flight.time > 5] ** 2))
    return {"thrust": float(thrust), "error": rms(flight, 5)}


def signal_lost(rig, start, names=("position", "velocity")):
    outages = [(name, start, start + 1) for name in names]
    flight, whole = (
        rig.fly(sim.figure_eight(), start + 7, sensors={"outages": each}) for each in (outages, ())
    )
    return {"tilt": tilt(flight, start), "lasting_error": rms(flight, start + 5) - rms(whole, start + 5)}


def ignored_field(rig, **fields):
    path = sim.hover((0, 0, 0))
    clean, spoilt = (
        rig.fly(each, 3, air={"force_world": (0.5 * rig.vehicle.mass, 0, 0)})
        for each in (path, changed(path, 1, **fields))
    )
    difference = np.abs(spoilt.command - clean.command).max()
    return {"difference": float(difference), "invalid": share(spoilt, Status.INVALID_REFERENCE)}


def optical_flow(rig, coupling):
    return {"tilt": tilt(rig.fly(sim.hover(), 20, sensors={"flow_coupling": coupling}))}


def wrong_heading(rig, degrees, wind=5.0):
    flight = rig.fly(sim.hover(), 25, air={"wind": (wind, 0, 0)}, sensors={"heading": np.radians(degrees)})
    return {"error": peak(flight, flight.error, 15)}


def held_setpoints(rig, rate, derivatives):
    flight = rig.fly(sim.held(circle(), rate, derivatives=derivatives), 12)
    low, high = rig.vehicle.command_min, rig.vehicle.command_max
    at_limit = (np.minimum(flight.command - low, high - flight.command) < 1e-6 * (high - low)).any(axis=1)
    return {
        "at_limit": np.inf if flight.lost else float(at_limit.mean()),
        "error": rms(flight, 3),
        "added_error": rms(flight, 3) - rms(rig.fly(circle(), 12), 3),
    }


def setpoint_jump(rig, step):
    """It has settled within a twentieth of the step."""
    flight = rig.fly(changed(sim.hover(), 1, position=np.add((0, 0, 1), step)), 8)
    return {"tilt": tilt(flight), "settling": settling(flight, flight.error, np.linalg.norm(step) / 20) - 1}


def velocity_command(rig, velocity, position=(0, 0, 1)):
    path = changed(sim.hover(), 1, position=position, velocity=velocity, velocity_only=(1, 1, 0))
    flight = rig.fly(path, 10, air={"wind": (-2, 1, 0)})
    slip = np.linalg.norm(flight.state[:, 7:10] - velocity, axis=1)
    return {
        "speed_error": peak(flight, slip, 5),
        "height_error": peak(flight, abs(flight.position[:, 2] - 1), 1),
    }


def yaw_step(rig, degrees):
    flight = rig.fly(changed(sim.hover(), 1, yaw=np.radians(degrees)), 9)
    turning = settling(flight, np.degrees(flight.attitude_error), 5) - 1
    return {"settling": turning, "error": peak(flight, flight.error)}


def floor(rig, **changes):
    """A condition's fields for a floor, and the vehicle's position on it."""
    air = {"feet": True, "ground_height": 0.0} | changes
    return air, standing(rig.vehicle, sim.Condition(**air), np.zeros(3), 0.0)[:3]


def landing(rig, told, drift=(0.05, 0, 0)):
    """It aims 0.2 m under the floor, and touches it after 5 s. From 6 s on the estimate drifts."""
    air, place = floor(rig)
    path = sim.land(sim.hover(place + np.array([0, 0, 1])), 0, height=0.0, depth=0.2)
    airborne = {"no": None, "by a timer": lambda time: time < 5.5, "by its feet": "feet"}[told]
    flight = rig.fly(path, 22, air=air, sensors={"drift": drift, "drift_time": 6.0}, airborne=airborne)
    slid = np.linalg.norm(flight.position - flight.position[round(6 / rig.dt)], axis=1)
    return {"tilt": tilt(flight), "moved": peak(flight, slid, 6)}


def take_off(rig, degrees, speed=0.1):
    """The setpoint waits 0.1 m under the vehicle for 3 s, and then rises."""
    air, place = floor(rig, ground_slope=np.radians(degrees))
    under, rise = place - [0, 0, 0.1], np.array([0, 0, speed])
    path = changed(sim.hover(under), 3, position=lambda time: under + time * rise, velocity=rise)
    flight = rig.fly(path, 12, air=air, start="ground")
    return {"tilt": tilt(flight), "error": rms(flight, 9)}


def wait_in_wind(rig, wind, mass_factor):
    """Its reference waits at its own place for 1 s, which leaves its feet little to grip with."""
    air, place = floor(rig, mass_factor=mass_factor, wind=(wind, 0, 0))
    return {"tilt": tilt(rig.fly(sim.take_off(sim.hover(), place, wait=1), 6, air=air, start="ground"))}


def growing_load(rig, growth):
    """`growth` is in m/s² for each second. Five flights."""
    force = rig.vehicle.mass * np.array(growth)
    flights = [
        replace(rig, seed=rig.seed + k).fly(sim.hover(), 12, air={"force_world": lambda time: force * time})
        for k in range(5)
    ]
    grounded = sum(share(flight, Status.GROUNDED) > 0 for flight in flights)
    return {"grounded": grounded, "error": max(peak(flight, flight.error) for flight in flights)}


def not_adapting(rig):
    frozen = rig.controller()
    frozen.adapting = False
    usual, cleared = (rig.fly(sim.hover(), 12, controller=each).activity(2) for each in (None, frozen))
    return {"chatter_ratio": cleared / usual}


def slung_load(rig, mass, rope, hook=0.0):
    """It is let go at 10°. The swing is the rope's greatest angle from 30 s on."""
    air = {"load_mass": mass, "rope_length": rope, "rope_angle": np.radians(10), "rope_hook": (0, 0, -hook)}
    flight = rig.fly(sim.hover(), 40, air=air)
    span = flight.position - [0, 0, hook] - flight.load_position
    angle = np.degrees(np.arctan2(np.hypot(span[:, 0], span[:, 1]), span[:, 2]))
    return {"swing": peak(flight, angle, 30), "error": rms(flight, 30)}


def yaw_torque(rig, torque):
    """The blame is the greatest estimated fault of a rotor at the end; all are healthy."""
    controller = rig.controller()
    flight = rig.fly(sim.hover(), 15, air={"torque_body": (0, 0, torque)}, controller=controller)
    blame = np.abs(controller.weights[6 : 6 + rig.vehicle.actuators]).max()
    return {"error": peak(flight, flight.error), "blame": float(blame)}


def off_centre_load(rig, share, offset):
    """A `share` of the weight hangs `offset` m in front of the centre, from the first step."""
    torque = share * rig.vehicle.mass * 9.81 * offset
    flight = rig.fly(sim.hover(), 5, air={"mass_factor": 1 + share, "torque_body": (0, torque, 0)})
    return {"excursion": flight.error.max()}


def told_to_wait(rig, drift):
    """Lighter than its file says, in wind, and with a height that has drifted `drift` m down."""
    air = {"feet": True, "ground_height": 0.0, "mass_factor": 0.8, "wind": (5, 0, 0)}
    height = rig.fly(sim.hover((0, 0, 0)), 0.1, air=air, start="ground").position[0, 2]
    path = sim.hover((0, 0, height + drift))
    flight = rig.fly(path, 3, air=air, start="ground", airborne=lambda time: False)
    return {"moved": np.linalg.norm(flight.position - flight.position[0], axis=1).max()}


def weak_rotor(rig, rotor, shares):
    """The rotor takes each of `shares` for 10 s in turn, from 3 s on. The last 4 s of each are scored."""
    healthy = np.ones(rig.vehicle.actuators)
    stages = [healthy] + [np.where(np.arange(len(healthy)) == rotor, each, 1.0) for each in shares]
    air = {"efficiency": lambda time: stages[int((time + 7) // 10)]}
    flight = rig.fly(sim.hover(), 3 + 10 * len(shares), air=air)
    scored = (flight.time > 3) & ((flight.time - 3) % 10 > 6)
    return {
        "error": peak(flight, flight.error * scored),
        "excursion": peak(flight, flight.error),
        "yaw": peak(flight, np.degrees(flight.attitude_error) * scored * (flight.time < 13)),
    }


def one_way_thrusters(rig, force):
    """Along a path that takes a constant force, the first command has no error to answer."""
    acceleration = np.array(force) / rig.vehicle.mass
    path = changed(
        sim.hover((0, 0, 0)),
        0,
        position=lambda time: acceleration * time**2 / 2,
        velocity=lambda time: acceleration * time,
        acceleration=acceleration,
    )
    flight = sim.fly(rig.controller(law="none", delay=0), path, 3, start=at_rest((0, 0, 0)))
    given = flight.command @ rig.vehicle.input_matrix[:3].T
    shortfall = np.linalg.norm(given - force, axis=1) / np.linalg.norm(force)
    return {
        "shortfall": max(float(shortfall[0]), peak(flight, shortfall, 2)),
        "saturated": share(flight, Status.SATURATED),
    }


def logged_setpoints(name, log, rows):
    """Position and velocity. The log keeps the file's stamps, counted from the first."""
    source = read_sd_card(IMRC / name)
    names = [f"ctrltargetZ.{axis}" for axis in ("x", "y", "z", "vx", "vy", "vz")]
    columns, stamps = source.load(["stateEstimateZ.x", *names]), source.clocks[names[0]]
    at = np.searchsorted(stamps - stamps[0], log.time[rows] - 1e-7)
    np.testing.assert_allclose(columns["stateEstimateZ.x"][at] / 1000, log.position[rows, 0], atol=1e-6)
    return np.column_stack([columns[each][at] for each in names]) / 1000


def real_states(rig, name, **gains):
    """The longest unbroken part of a real flight, with its setpoints, beside the commands that flew it."""
    log = read_log(IMRC / name, rig.vehicle)
    rows = np.flatnonzero(log.segment == np.bincount(log.segment).argmax())
    period = float(np.median(np.diff(log.time[rows])))
    controller, commands = replace(rig, gains=gains or rig.gains).controller(dt=period), []
    for k, target in zip(rows, logged_setpoints(name, log, rows), strict=True):
        state = log.position[k], log.quaternion_xyzw[k], log.velocity_world[k], log.rate_body[k]
        commands.append(controller.step(*state, hamadapt.Reference(target[:3], velocity=target[3:])).copy())
    span = rig.vehicle.command_max - rig.vehicle.command_min
    ours, flown = (chatter(np.array(each) / span, period) for each in (commands, log.command[rows]))
    return {"chatter_ratio": ours / flown}
