"""The step takes input as people pass it, and only a programming error raises."""

import copy
import pickle
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import _core, sim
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
    "floats": lambda v: [float(x) for x in v],
    "numpy scalars": lambda v: [np.float32(v[0]), np.int64(v[1]), *map(np.float64, v[2:])],
    "float32": lambda v: np.array(v, dtype=np.float32),
    "integers": np.array,
    "column": lambda v: np.array(v, dtype=float)[:, None],
    "strided float32": lambda v: np.repeat(np.array(v, dtype=np.float32), 3)[::3],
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


def test_a_result_is_never_given_out_while_anything_can_see_it(steps):
    pilot, expected = controller(), replay(controller(), steps[:40])
    holders = [np.asarray, lambda u: u[:], memoryview, lambda u: np.frombuffer(u.data)]
    held = [holders[k % 4](pilot.step(*step)) for k, step in enumerate(steps[:30])]
    weak = weakref.ref(pilot.step(*steps[30]))
    for step in steps[31:40]:
        pilot.step(*step)
        assert weak() is None or weak().tolist() == expected[30].tolist()
    np.testing.assert_array_equal(held, expected[:30])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda u: u.setflags(write=False),
        lambda u: u.resize(2, refcheck=False),
        lambda u: u.resize((2, 2)),
        lambda u: u.__setstate__(np.zeros(4, np.int64).__reduce__()[2]),
    ],
)
def test_what_is_done_to_a_result_does_not_reach_the_next(steps, spoil):
    pilot = controller()
    for step, expected in zip(steps[:6], replay(controller(), steps[:6]), strict=True):
        result = pilot.step(*step)
        assert result.flags.writeable and result.dtype == float and result.tolist() == expected.tolist()
        spoil(result)


def test_steps_leak_no_references(steps):
    pilot, (*state, reference) = controller(), steps[0]
    watched = [*state, reference, pilot, np.dtype(float)]
    pilot.step(*state, reference)
    before = [sys.getrefcount(each) for each in watched]
    for _ in range(100):
        reference.position = reference.position
        pilot.step(*state, reference)
        pilot.step(state[0][:, None], *state[1:], reference=reference, dt=DT)
    assert [sys.getrefcount(each) for each in watched] == before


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
    with pytest.raises(AttributeError):
        del reference.position
    with pytest.raises(TypeError, match="jerk must be real numbers"):
        reference.jerk = [1, 2, None]
    assert not reference.jerk.any()
    del reference
    assert view.tolist() == [1, 2, 4]


def test_yaw_takes_any_one_number():
    for value in (2, 2.0, np.float32(2), np.int8(2), np.array(2.0), [2]):
        assert hamadapt.Reference(yaw=value).yaw == 2
    with pytest.raises(TypeError, match="yaw must be a real number"):
        hamadapt.Reference(yaw="2")
    with pytest.raises(ValueError, match=r"yaw_rate must be one number, not of shape \(2,\)"):
        hamadapt.Reference(yaw_rate=[1, 2])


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


@pytest.mark.parametrize("work", ["batch", "flight"])
def test_long_calls_release_the_gil(work):
    """This thread can find a controller busy only if Python runs during the call."""
    if work == "batch":
        pilot = hamadapt.ControllerBatch("crazyflie", "crazyflie", count=5000, dt=DT)
        state = [np.tile(part, (5000, 1)) for part in (ZERO, LEVEL, ZERO, ZERO)]
        call = partial(pilot.step, *state, ORIGIN)
    else:
        pilot = controller()
        call = partial(sim.fly, pilot, sim.hover(), 100)
    with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="in use by another thread"):
        for _ in range(500):
            future = pool.submit(call)
            while not future.done():
                _ = pilot.adapting
                time.sleep(0)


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


@pytest.mark.parametrize("name", ["crazyflie", "crazyflie-rotorpy", "pendulum", "rov", "omnibase"])
def test_the_portable_core_and_plant_agree(name, monkeypatch):
    def flight():
        condition = sim.random_condition(name)
        return sim.fly(controller(name), sim.wander(name), 2, condition=condition, sensing="clean")

    chosen = flight()
    monkeypatch.setenv("HAMADAPT_PORTABLE", "1")
    assert not _core.uses_avx2()
    np.testing.assert_allclose(flight().state, chosen.state, atol=1e-5)


@pytest.mark.parametrize("first", ["0", "1"])
def test_a_pickle_crosses_instruction_sets(steps, first, monkeypatch):
    monkeypatch.setenv("HAMADAPT_PORTABLE", first)
    pilot = controller(delay=0.01)
    replay(pilot, steps[:200])
    monkeypatch.setenv("HAMADAPT_PORTABLE", str(1 - int(first)))
    twin = pickle.loads(pickle.dumps(pilot))
    np.testing.assert_allclose(replay(twin, steps[200:]), replay(pilot, steps[200:]), atol=1e-6)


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
        signals = np.concatenate([velocity, rate, rotation.as_matrix().ravel(), [collective, 0]])
        expected = model._network(signals[None])[0] @ model._network.prior_mean
        assert np.abs(expected).max() > 1e-3
        assert (np.abs(pilot.disturbance - expected) < 1e-6 * vehicle.authority).all()
