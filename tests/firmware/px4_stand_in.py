"""Plays PX4 around the module's logic: its commander, estimator, land detector and own controller."""

import ctypes
import subprocess
from ctypes import c_bool, c_float, c_int32, c_uint8, c_uint32, c_uint64
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import hamadapt
from firmware.c_library import load, structure
from hamadapt import Reference, _core, sim
from hamadapt.export import export
from hamadapt.sim._plant import built_in_plant, standing

DT = 0.004
OFF, LEARNING, LANDED, TAKE_OFF, FLYING, TOUCHDOWN = range(6)
NAN = [np.nan] * 3
FLIP = np.array([1, -1, -1])
Vector = c_float * 3

Estimate = structure(
    **dict.fromkeys(("position_time", "attitude_time", "rate_time"), c_uint64),
    valid=c_bool,
    **dict.fromkeys(("position", "velocity", "acceleration"), Vector),
    heading=c_float,
    quaternion_wxyz=c_float * 4,
    rate=Vector,
    specific_force=Vector,
    resets=c_uint8 * 3,
)
Setpoint = structure(
    **dict.fromkeys(("position", "velocity", "acceleration", "jerk"), Vector), yaw=c_float, yaw_rate=c_float
)
Rotor = structure(position=Vector, axis=Vector, moment_ratio=c_float, slew_time=c_float)
FLAGS = ("armed", "spooled_up", "intended", "selected", "granted", "ground_contact", "landed")
# PX4's generic quadrotor, 4001: forward, right, and CA_ROTORn_KM.
GENERIC_ROTORS = ((1, 1, 0.05), (-1, -1, 0.05), (1, -1, -0.05), (-1, 1, -0.05))


def build(folder, model, vehicle, output):
    result = export(model, vehicle=vehicle, out=folder / "out", target="px4", dt=DT, output=output)
    assert result["warnings"] == []
    source = Path(__file__).parent / "px4_mode"
    subprocess.run(["cmake", "-S", source, "-B", folder / "build", f"-DEXPORT={folder / 'out'}"], check=True)
    subprocess.run(["cmake", "--build", folder / "build"], check=True)
    return next((folder / "build").glob("libpx4_mode.*"))


def _structures(motors):
    given = structure(
        now=c_uint64,
        **dict.fromkeys(FLAGS, c_bool),
        hover_throttle=c_float,
        applied=c_float * motors,
        signals=c_float * 1,
        estimate=Estimate,
        setpoint_time=c_uint64,
        setpoint=Setpoint,
    )
    parameters = structure(
        adapt=c_bool,
        use_accelerometer=c_bool,
        factors=c_float * 5,
        **dict.fromkeys(("setpoint_timeout", "hover_throttle"), c_float),
        **dict.fromkeys(("idle_throttle", "least_throttle", "most_throttle"), c_float),
        most_rate=Vector,
        thrust_factor=c_float,
        **dict.fromkeys(("airframe", "rotor_count", "reversible"), c_int32),
        rotors=Rotor * motors,
    )
    report = structure(
        phase=c_uint8,
        fault=c_uint8,
        following=c_bool,
        factors_refused=c_bool,
        misplaced_rotor=c_int32,
        status=c_uint32,
        disturbance=c_float * 6,
        position=Vector,
        throttle=c_float,
        rate=Vector,
        motors=c_float * motors,
    )
    return given, parameters, report


class Px4:
    """It starts armed in its own mode, at rest 5 m up or on the ground. `vehicle` is the true one."""

    def __init__(self, library, vehicle, output, on_ground=False, **condition):
        self.vehicle, self.output = vehicle, output
        self.c, kinds = load(library), _structures(vehicle.actuators)
        self.c.probe_update.restype = c_bool
        self.c.probe_init.restype = self.c.probe_fault.restype = ctypes.c_char_p
        assert list((ctypes.c_size_t * 3).in_dll(self.c, "probe_sizes")) == [*map(ctypes.sizeof, kinds)]
        self.error = self.c.probe_init()
        self.input = kinds[0](now=10**6, armed=True, spooled_up=True, hover_throttle=np.nan)
        self.parameters = kinds[1](True, False, (1,) * 5, 1.0, 0.5, 0.08, 0.12, 1.0, (3.8,) * 3, 0.6, 0, 4, 0)
        for rotor, (x, y, ratio) in zip(self.parameters.rotors, GENERIC_ROTORS, strict=False):
            rotor.position, rotor.axis, rotor.moment_ratio = (x, y, 0), (0, 0, -1), ratio
        self.report, self.estimate = kinds[2](), self.input.estimate
        self.estimate.valid = True

        condition = sim.Condition(ground_height=0.0, feet=True, **condition)
        self.wind = np.array(condition.wind, dtype=float)
        self.plant = _core.Plant(built_in_plant(vehicle, condition, output, on_ground))
        self.state = standing(vehicle, condition, np.zeros(3), 0.0)
        self.state[2] += 0 if on_ground else 5
        self.own = hamadapt.Controller(vehicle, dt=DT, output=output)
        self.own_reference = None if on_ground else Reference(self.state[:3].copy())
        self.command, self.throttle, self.low_for = np.zeros(4), 0.0, float(on_ground)
        self.shift, self.turn = np.zeros(3), Rotation.identity()  # of the estimate from the truth, in NED
        self.stream, self.stopped, self.frozen, self.commanded = None, False, (), False
        self.rng, self.time = np.random.default_rng(0), 0.0

    @property
    def fault(self):
        return self.c.probe_fault().decode()

    @property
    def position(self):
        return self.state[:3] * FLIP

    @property
    def velocity(self):
        return self.state[7:10] * FLIP

    @property
    def heading(self):
        return -Rotation.from_quat(self.state[3:7]).as_euler("ZYX")[0]

    def select(self, ours=True):
        self.input.intended = self.input.selected = self.input.granted = ours

    def send(self, position=NAN, velocity=NAN, acceleration=NAN, yaw=np.nan, yaw_rate=np.nan):
        self.input.setpoint = Setpoint(*map(tuple, (position, velocity, acceleration, NAN)), yaw, yaw_rate)
        self.input.setpoint_time = self.input.now

    def keep_sending(self, **setpoint):
        self.stream = lambda: self.send(**setpoint)

    def _sense(self):
        estimate, state = self.estimate, self.state + self.rng.normal(0, 1e-4, 13)
        for name in {"position_time", "attitude_time", "rate_time"}.difference(self.frozen):
            setattr(estimate, name, self.input.now)
        x, y, z, w = (self.turn * Rotation.from_quat(state[3:7] * [*FLIP, 1])).as_quat()
        estimate.acceleration[:] = (state[7:10] * FLIP - estimate.velocity) / DT
        estimate.position[:], estimate.velocity[:] = state[:3] * FLIP + self.shift, state[7:10] * FLIP
        estimate.quaternion_wxyz[:], estimate.rate[:] = (w, x, y, z), state[10:] * FLIP
        estimate.heading = np.arctan2(2 * (x * y + z * w), 1 - 2 * (y * y + z * z))
        # As PX4's land detector, in a mode without its position controller.
        resting = self.throttle < 0.23 and abs(self.velocity[2]) < 0.25
        self.low_for = self.low_for + DT if resting else 0.0
        self.input.ground_contact = self.low_for > 0.33
        self.input.landed = self.low_for > 1 and self.throttle < 0.09

    def _actuate(self):
        """The controls of actuator_motors pass through THR_MDL_FAC, and then the true thrust curve."""
        factor, report, curve = self.parameters.thrust_factor, self.report, self.vehicle.thrust_pwm
        if self.output == "rates":
            if self.commanded:
                self.command = np.array(
                    [report.throttle * self.vehicle.command_max[0], *(report.rate * FLIP)]
                )
            self.input.applied[0] = self.throttle = self.command[0] / self.vehicle.command_max[0]
            return
        duty = np.linspace(0, 1, 101)
        controls, thrusts = factor * duty**2 + (1 - factor) * duty, np.polynomial.Polynomial(curve)(duty)
        if self.commanded:
            self.command = np.interp(report.motors, controls, thrusts)
        self.input.applied[:] = (
            report.motors if self.commanded else np.interp(self.command, thrusts, controls)
        )
        self.throttle = np.mean(self.input.applied)

    def run(self, seconds=DT):
        """Returns the true positions. PX4's own controller holds still wherever it gets the vehicle."""
        positions = []
        for _ in range(round(seconds / DT)):
            self.time += DT
            self.input.now += round(1e6 * DT)
            self._sense()
            if self.stream:
                self.stream()
            pointers = [ctypes.byref(each) for each in (self.parameters, self.input, self.report)]
            self.commanded = self.c.probe_update(*pointers[:2], c_bool(self.stopped), pointers[2])
            if self.commanded:
                self.own.reset()
                self.own_reference = Reference(self.state[:3].copy())
            elif self.own_reference is not None:
                self.command = self.own.step(*np.split(self.state, [3, 7, 10]), self.own_reference).copy()
            self._actuate()
            self.state = np.array(self.plant.step(DT, self.state, self.command, self.wind))
            positions.append(self.position)
        return np.array(positions)
