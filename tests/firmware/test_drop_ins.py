"""The drop-in controllers in their simulators' own loops, and RotorPy as a simulator."""

import contextlib
import io
import warnings
from importlib import import_module, metadata

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import Controller, HamadaptError, Reference, sim
from hamadapt.sim import PyBulletController, RotorPy, RotorPyController
from hamadapt.sim._rotorpy_params import to_params

QUAD = hamadapt.load_vehicle("crazyflie-2.1").replace(mass=0.035, gravity=9.0)
START = np.array([0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0.0])


def gym(module, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pytest.importorskip("gym_pybullet_drones")
        return getattr(import_module(f"gym_pybullet_drones.{module}"), name)


def stock():
    return pytest.importorskip("rotorpy.vehicles.crazyflie_params").quad_params


@pytest.mark.parametrize("name", ["cf2x", "cf2p"])
def test_with_the_originals_calls_it_follows_bare_positions(name):
    drone = gym("utils.enums", "DroneModel")(name)

    def error(kind, **options):
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            env = gym("envs.CtrlAviary", "CtrlAviary")(
                drone, initial_xyzs=np.array([[0, 0, 1]]), ctrl_freq=48
            )
        control, action, errors = kind(drone_model=drone, **options), np.zeros((1, 4)), []
        for angle in np.arange(5 * 48) / 48 * 0.6:
            target = np.array([0.3 * np.sin(angle), 0.3 * (1 - np.cos(angle)), 1])
            state = env.step(action)[0][0]
            action[0], _, _ = control.computeControlFromState(env.CTRL_TIMESTEP, state, target, [0, 0, 0.3])
            errors.append(np.linalg.norm(state[:3] - target))
        env.close()
        assert state[9] == pytest.approx(0.3, abs=0.05)
        return np.mean(errors)

    pid = error(gym("control.DSLPIDControl", "DSLPIDControl"))
    assert error(PyBulletController, gains={"derive_velocity": True}) < 0.7 * pid
    assert error(PyBulletController) < 1.5 * pid  # Told of a velocity of zero, it lags as the PID does.


def test_the_simulators_own_velocity_example_runs_as_with_its_pid(monkeypatch, tmp_path):
    run, logger = gym("examples.pid_velocity", "run"), gym("utils.Logger", "Logger")
    monkeypatch.setattr(logger, "save_as_csv", lambda *_: None)

    def fly(kind):
        """The mean error of the four drones' velocities, and their poses at each step."""
        rows = []
        monkeypatch.setattr(import_module("gym_pybullet_drones.envs.VelocityAviary"), "DSLPIDControl", kind)
        monkeypatch.setattr(
            logger, "log", lambda _, state, control, **__: rows.append([*state, *control[:3]])
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            run(gui=False, plot=False, output_folder=str(tmp_path))
        position, _, angles, velocity, _, direction = np.split(np.array(rows), [3, 7, 10, 13, 20], axis=1)
        wanted = 0.99 * 0.25 * direction / np.linalg.norm(direction, axis=1, keepdims=True)
        return np.linalg.norm(velocity - wanted, axis=1).mean(), position, angles[:, 2]

    theirs, ours = fly(gym("control.DSLPIDControl", "DSLPIDControl")), fly(PyBulletController)
    assert 0 < ours[0] < 1.1 * theirs[0] and len(ours[1]) == 4 * 5 * 48
    assert 0 < np.linalg.norm(ours[1] - theirs[1], axis=1).max() < 0.12
    assert ours[1][:, 2].min() > 0.07  # It starts 0.1 m above the floor.
    assert ours[2][-4:] == pytest.approx(np.pi * np.array([0, 1 / 3, 1 / 4, 1 / 2]), abs=0.05)


def test_the_originals_arguments_by_position():
    models = gym("utils.enums", "DroneModel")
    vehicle = PyBulletController(models.CF2P, 9.0).controller.vehicle
    assert vehicle.gravity[2] == -9 and vehicle.input_matrix[3] == pytest.approx([0, 0.0397, 0, -0.0397])
    with pytest.raises(HamadaptError, match="CF2X or CF2P, not 'racer'"):
        PyBulletController(drone_model=models.RACE)
    with pytest.raises(HamadaptError, match="not both"):
        PyBulletController("rov", drone_model=models.CF2X)


def test_gains_are_checked_against_the_period_that_is_flown(tmp_path):
    hamadapt.default_gains("crazyflie", dt=1 / 48, law="observer").save(tmp_path / "gains.toml")
    state = np.r_[START[:7], np.zeros(13)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        PyBulletController(gains=tmp_path / "gains.toml").computeControlFromState(1 / 48, state, [0, 0, 1])
    with pytest.warns(UserWarning, match="period"):
        PyBulletController(gains=tmp_path / "gains.toml").computeControlFromState(1 / 240, state, [0, 0, 1])


def at_rest(params):
    speeds = np.full(4, np.sqrt(params["mass"] * 9.81 / 4 / params["k_eta"]))
    return dict(zip("xqvw", np.split(START, [3, 7, 10]), strict=True), wind=np.zeros(3), rotor_speeds=speeds)


def test_rotorpy_gets_the_commanded_attitude_and_rate():
    params, flat = stock(), {"x": START[:3], "x_ddot": np.array([0.5, 0, 0]), "yaw": 0.0}
    commands = RotorPyController(params, gains="precise").update(0.0, at_rest(params), flat)
    assert Rotation.from_quat(commands["cmd_q"]).as_rotvec() == pytest.approx([0, 0.5 / 9.81, 0], abs=1e-3)
    assert commands["cmd_w"][1] > 0.1 and commands["cmd_w"][[0, 2]] == pytest.approx([0, 0], abs=1e-6)
    assert commands["cmd_acc"] == pytest.approx([0.5, 0, 9.81], abs=0.05)


@pytest.mark.parametrize(
    ("abstraction", "output"), [("cmd_motor_speeds", None), ("cmd_ctbr", "rates"), ("cmd_ctatt", "attitude")]
)
def test_in_rotorpys_own_loop_it_holds_a_place_in_wind(abstraction, output):
    params = stock()
    body = import_module("rotorpy.vehicles.multirotor").Multirotor(params, control_abstraction=abstraction)
    body.integrator_kwargs["first_step"] = 0.005
    control, state = RotorPyController(quad_params=params, output=output), at_rest(params)
    for time in np.arange(1600) / 200:  # Above an autopilot, the observer takes about 7 s to learn a wind.
        state["wind"] = np.array([3.0, 0, 0])
        state = body.step(state, control.update(time, state, {"x": [0, 0.3, 1]}), 0.005)
    assert control.controller.dt == pytest.approx(0.005)
    assert np.linalg.norm(state["x"] - [0, 0.3, 1]) < 0.03


@pytest.mark.parametrize("output", ["rates", "attitude"])
def test_above_rotorpys_inner_loops_it_flies_a_figure_of_eight_in_wind(output):
    stock()
    flight = sim.fly(
        Controller("crazyflie-rotorpy", "physics", dt=0.02, delay=0.02, output=output),
        sim.figure_eight(),
        4 * np.pi,
        simulator="rotorpy",
        condition=sim.Condition(wind=(5, 0, 0)),
        sensing=sim.Sensing(position=0.002, velocity=0.02, delay=0.02),
    )
    assert not flight.lost and flight.rms_error(after=2 * np.pi) < 0.045


def respond(vehicle, command, duration, params=None, **options):
    world, states = RotorPy(params), []
    world.reset(vehicle, sim.Condition(), START.copy(), 0.002, **options)
    for time in np.arange(0, duration, 0.002):
        states.append(world.step(time, 0.002, np.array(command), np.zeros(3))[0])
    return np.array(states)


def test_rotorpy_flies_the_users_own_vehicle():
    stock()
    hover, more = 0.035 * 9.0 / 4, 0.002
    assert respond(QUAD, [hover] * 4, 0.1)[-1] == pytest.approx(START, abs=1e-9)
    rate = respond(QUAD, hover + more * np.array([-1, -1, 1, 1]), 0.06)[-1, 10:]
    expected = 4 * more * 0.032527 / 16.57e-6 * 0.06 / np.e  # after one time constant of the lag
    assert rate == pytest.approx([expected, 0, 0], abs=0.02 * expected)


def test_the_preset_is_rotorpys_own_crazyflie():
    params, ours = stock(), to_params(hamadapt.load_vehicle("crazyflie-rotorpy"))
    for key, value in params.items():
        pair = [np.array(list(each.values())) if key == "rotor_pos" else each for each in (ours[key], value)]
        assert np.allclose(*pair, rtol=1e-5, atol=0), key


@pytest.mark.parametrize(("output", "lag"), [("rates", 0.09), ("attitude", 0.25)])
def test_its_inner_loops_have_the_lags_of_the_autopilot_table(output, lag):
    stock()
    vehicle = hamadapt.Vehicle({"mass": 2.0, "autopilot": {"rate_lag": 0.09, "attitude_lag": 0.25}})
    step = [0.05, 0, 0] if output == "rates" else Rotation.from_euler("x", 0.05).as_quat()
    last = respond(vehicle, [2 * 9.81, *step], lag, output=output)[-1]
    assert (last[10] if output == "rates" else 2 * last[3]) == pytest.approx(0.63 * 0.05, rel=0.1)


@pytest.mark.parametrize(
    ("vehicle", "message"),
    [
        ("rov", "no multirotor"),
        ("crazyflie", "no lag"),
        (QUAD.replace(rotor=QUAD.to_dict()["rotor"] * 2), "8 rotors"),
        (QUAD.replace(rotor=[rotor | {"axis": [0.1, 0, 1]} for rotor in QUAD.to_dict()["rotor"]]), "tilted"),
        (hamadapt.Vehicle({"mass": 1, "autopilot": {"thrust_lag": 0.2, "rate_lag": 0.02}}), "rate_lag below"),
    ],
)
def test_rotorpy_refuses_what_it_cannot_simulate(vehicle, message):
    stock()
    with pytest.raises(HamadaptError, match=message):
        sim.fly(Controller(vehicle, dt=0.01), lambda time: Reference(), 0.1, simulator="rotorpy")


def test_the_seed_covers_the_motors_noise():
    world = RotorPy(stock() | {"motor_noise_std": 20.0})
    first, again, other = (
        sim.fly(Controller("crazyflie-rotorpy", dt=0.01), sim.hover(), 0.2, simulator=world, seed=seed).state
        for seed in (1, 1, 2)
    )
    assert (first == again).all() and np.abs(first - other).max() > 1e-3


def test_another_version_of_rotorpy_gets_a_message(monkeypatch):
    stock()
    monkeypatch.setattr(metadata, "version", lambda name: "2.0.1")
    with pytest.raises(HamadaptError, match=r"RotorPy 3, not version 2\.0\.1"):
        sim.fly(Controller("crazyflie-rotorpy", dt=0.01), sim.hover(), 0.1, simulator="rotorpy")
