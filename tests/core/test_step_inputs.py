"""The step takes input as people pass it, and only a programming error raises."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import sim
from hamadapt.sim._simulator import hover_output
from helpers import DT, LEVEL, ORIGIN, ZERO, controller, steps_of


@pytest.fixture(scope="module")
def steps():
    condition = sim.random_condition("crazyflie-rotorpy")
    return steps_of(sim.fly(controller(), sim.figure_eight(), 2, condition=condition, sensing="clean"))


def replay(pilot, steps):
    return np.array([pilot.step(*step) for step in steps])


def read_only(values):
    array = np.array(values, dtype=float)
    array.setflags(write=False)
    return array


FORMS = {
    "list": list,
    "tuple": tuple,
    "float32": lambda v: np.array(v, dtype=np.float32),
    "integers": np.array,
    "column": lambda v: np.array(v, dtype=float)[:, None],
    "strided": lambda v: np.repeat(np.array(v, dtype=float), 2)[::2],
    "reversed": lambda v: np.array(v[::-1], dtype=float)[::-1],
    "big-endian": lambda v: np.array(v, dtype=">f8"),
    "unpickled": lambda v: pickle.loads(pickle.dumps(np.array(v, dtype=float))),
    "read-only": read_only,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_command(form):
    state = [1, 2, 3], [0, 0, 1, 1], [1, 0, -1], [0, 1, 2]
    expected = controller().step(
        *(np.array(v, dtype=float) for v in state), hamadapt.Reference([1.0, 2.0, 4.0])
    )
    np.testing.assert_array_equal(
        controller().step(*map(form, state), hamadapt.Reference(form([1, 2, 4]))), expected
    )


def test_arguments_by_name():
    named = controller().step(
        rate_body=[0, 1, 0],
        reference=ORIGIN,
        position=ZERO,
        velocity_world=[0.1, 0, 0],
        quaternion_xyzw=LEVEL,
    )
    np.testing.assert_array_equal(named, controller().step(ZERO, LEVEL, [0.1, 0, 0], [0, 1, 0], ORIGIN))


def test_identity_quaternion_hovers():
    np.testing.assert_allclose(
        controller(law="none").step(ZERO, [0, 0, 0, 1], ZERO, ZERO, ORIGIN), 0.03 * 9.81 / 4
    )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([0, 0], LEVEL, ZERO, ZERO, ORIGIN), ValueError, r"position must have shape \(3,\), not \(2,\)"),
        ((ZERO, np.eye(2), ZERO, ZERO, ORIGIN), ValueError, "quaternion_xyzw must have shape"),
        ((ZERO, LEVEL, None, ZERO, ORIGIN), TypeError, "velocity_world must be real numbers"),
        ((ZERO, LEVEL, ZERO, ["1", "2", "3"], ORIGIN), TypeError, "rate_body must be real numbers"),
        ((ZERO, LEVEL, ZERO, ZERO, [0, 0, 1]), TypeError, "must be a hamadapt.Reference"),
        ((ZERO, LEVEL, ZERO, ZERO, hamadapt.ReferenceBatch(2)), ValueError, "must be a Reference"),
        ((ZERO, LEVEL, ZERO, ZERO), TypeError, "missing the argument reference"),
    ],
)
def test_programming_errors_name_the_argument(arguments, error, message):
    with pytest.raises(error, match=message):
        controller().step(*arguments)


@pytest.mark.parametrize(
    "out", [np.zeros(4, np.float32), np.zeros(3), np.zeros(8)[::2], read_only([0] * 4), [0.0] * 4]
)
def test_an_out_that_would_lose_the_result_is_refused(out):
    with pytest.raises((TypeError, ValueError), match="out must be a writable, contiguous float64"):
        controller().step(ZERO, LEVEL, ZERO, ZERO, ORIGIN, out=out)


def test_out_is_filled_and_results_are_never_overwritten(steps):
    pilot, out = controller(), pickle.loads(pickle.dumps(np.zeros(4)))
    results = [pilot.step(*steps[0]), pilot.weights, pilot.wrench, pilot.disturbance]
    kept = copy.deepcopy(results)
    assert all(pilot.step(*step, out=out) is out for step in steps[1:])
    np.testing.assert_array_equal(out, replay(controller(), steps)[-1])
    np.testing.assert_equal(results, kept)
    np.testing.assert_allclose(pilot.wrench, pilot.vehicle.input_matrix @ out, atol=1e-15)


def test_reference_fields_change_in_place():
    reference = hamadapt.Reference(position=[0, 0, 1])
    view = reference.position
    reference.position = (1, 2, 3)
    reference.position[2] += 1
    reference.yaw = 0.5
    assert view.tolist() == [1, 2, 4] and pickle.loads(pickle.dumps(reference)).yaw == 0.5
    with pytest.raises(ValueError, match="velocity must have shape"):
        reference.velocity = [1, 2]
    with pytest.raises(AttributeError):
        reference.postion = [0, 0, 0]


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_carries_on_alone(steps, clone):
    pilot = controller(delay=0.01)
    replay(pilot, steps[:200])
    twin = clone(pilot)
    np.testing.assert_array_equal(replay(twin, steps[200:]), replay(pilot, steps[200:]))


def test_reset_forgets_everything(steps):
    pilot = controller()
    first = replay(pilot, steps)
    pilot.reset()
    np.testing.assert_array_equal(replay(pilot, steps), first)


def test_threads_do_not_interfere():
    def fly(seed):
        return sim.fly(controller(), sim.spiral(), 5, sensing="clean", seed=seed).command

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(fly, range(8))), [fly(seed) for seed in range(8)])


def test_a_batch_equals_single_steps(steps):
    count, starts = 3, [0, 50, 100]
    batch = hamadapt.ControllerBatch("crazyflie-rotorpy", "crazyflie-rotorpy", count=count, dt=DT)
    singles = [controller() for _ in range(count)]
    batch.adapting, singles[1].adapting = [True, False, True], False
    references = hamadapt.ReferenceBatch(count)
    for k in range(200):
        rows = [list(steps[start + k]) for start in starts]
        if k == 100:
            rows[2][0] = np.full(3, np.nan)
            batch.reset(0), singles[0].reset()
        for field in ("position", "velocity", "acceleration", "jerk", "snap"):
            setattr(references, field, [getattr(row[4], field) for row in rows])
        commands = batch.step(*(np.array([row[i] for row in rows]) for i in range(4)), references)
        np.testing.assert_array_equal(
            commands, [single.step(*row) for single, row in zip(singles, rows, strict=True)]
        )
        assert batch.status.tolist() == [single.status for single in singles]
    np.testing.assert_array_equal(batch.weights, [single.weights for single in singles])
    with pytest.raises(ValueError, match=r"position must have shape \(3, 3\)"):
        batch.step(ZERO, LEVEL, ZERO, ZERO, ORIGIN)


def test_the_portable_path_agrees(steps, monkeypatch):
    chosen = replay(controller(), steps)
    monkeypatch.setenv("HAMADAPT_PORTABLE", "1")
    np.testing.assert_allclose(replay(controller(), steps), chosen, atol=1e-5)


def test_a_control_loop_imports_nothing_heavy():
    code = (
        "import sys, hamadapt as h\n"
        "c = h.Controller('crazyflie', 'crazyflie', dt=0.01)\n"
        "c.step([0] * 3, [0, 0, 0, 1], [0] * 3, [0] * 3, h.Reference())\n"
        "print({'torch', 'scipy', 'pandas', 'matplotlib', 'typer', 'pybullet', 'rotorpy'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "set()\n"
    )


@pytest.mark.parametrize("name", ["crazyflie", "rov"])
def test_the_float_network_agrees_with_the_double_one(name):
    """Before it adapts, a controller's disturbance is W times the prior."""
    model = hamadapt.load_model(name)
    vehicle, rng = model.vehicle, np.random.default_rng(0)
    collective = hover_output(vehicle).mean()
    for rotation in Rotation.from_rotvec(0.3 * rng.standard_normal((20, 3))):
        velocity, rate = 0.3 * rng.standard_normal((2, 3))
        pilot = controller(name)
        pilot.step(ZERO, rotation.as_quat(), rotation.apply(velocity), rate, ORIGIN)
        carried = collective * rotation.as_matrix()[2, 2]  # which the rov's network does not read
        signals = np.concatenate([velocity, rate, rotation.as_matrix().ravel(), [carried, 0]])
        expected = model._network(signals[None])[0] @ model._network.prior_mean
        assert np.abs(expected).max() > 1e-3
        assert (np.abs(pilot.disturbance - expected) < 1e-6 * vehicle._wrench_scale).all()
