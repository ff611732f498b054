"""Vehicle, gains and model files: what opens, and what is refused with its cause."""

import json
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import hamadapt
from hamadapt import HamadaptError
from hamadapt._support.files import PRESETS, atomic_path

V1 = Path(__file__).parents[1] / "fixtures" / "v1"
VEHICLE = (PRESETS / "crazyflie.toml").read_text(encoding="utf-8")
MODEL = (V1 / "model.safetensors").read_bytes()


def test_vehicle_format_2_opens_whole(tmp_path):
    vehicle = hamadapt.load_vehicle(V1.with_name("v2") / "vehicle.toml")
    np.testing.assert_allclose(
        vehicle.input_matrix[:, 0], [0, 0.28, 0.96, 0.144, -0.1384, 0.0612], atol=1e-12
    )
    above = vehicle.above_autopilot()
    assert (above.command_max.tolist(), above.lag) == ([22.0], 0.03)
    assert (above.autopilot.rate_lag, above.autopilot.attitude_lag) == (0.06, 0.17)
    vehicle.save(tmp_path / "again.toml")
    assert hamadapt.load_vehicle(tmp_path / "again.toml") == vehicle


def test_format_1_opens_whole():
    vehicle, model = hamadapt.load_vehicle(V1 / "vehicle.toml"), hamadapt.load_model(V1 / "model.safetensors")
    assert (vehicle.name, vehicle.mass, vehicle.lag, vehicle.delay) == ("fixture", 0.03, 0.072, 0.01)
    np.testing.assert_allclose(vehicle.input_matrix[:, 1], [0, 0, 1, -0.0304056, -0.0304056, -0.033913])
    assert model.vehicle.name == "crazyflie-rotorpy" and model.features == 4 and model.training
    gains = hamadapt.Controller(vehicle, model, dt=0.005, gains=V1 / "gains.toml").gains
    assert (gains.position, gains.smoothing_time, gains.max_speed) == ((1.0, 1.0, 2.0), 0.03, 1.5)
    body = hamadapt.load_vehicle(V1 / "rigid_body.toml")
    np.testing.assert_allclose(np.diag(body.mass_matrix), [11, 12, 13, 1.1, 2.2, 3.3])
    np.testing.assert_allclose(
        body.input_matrix.T, [[1, 0, 0, 0, 0, -0.5], [0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]]
    )
    np.testing.assert_allclose(body.potential_position, [0, 0, 8])


@pytest.mark.parametrize("name", sorted(path.stem for path in PRESETS.glob("*.safetensors")))
def test_presets_round_trip_and_match_their_models(name, tmp_path):
    vehicle, model = hamadapt.load_vehicle(name), hamadapt.load_model(name)
    vehicle.save(tmp_path / "v.toml"), model.save(tmp_path / "m.safetensors")
    assert (
        hamadapt.load_vehicle(tmp_path / "v.toml")
        == vehicle
        == hamadapt.load_model(tmp_path / "m.safetensors").vehicle
    )
    gains = hamadapt.Controller(vehicle, model, dt=0.01).gains.replace(rate=0.5)
    gains.save(tmp_path / "g.toml")
    assert hamadapt.Controller(vehicle, name, dt=0.01, gains=tmp_path / "g.toml").gains == gains


@pytest.mark.parametrize(
    "data",
    [
        VEHICLE.encode("utf-8-sig"),
        VEHICLE.encode("utf-16"),
        VEHICLE.encode("utf-16-le"),
        VEHICLE.replace("\n", "\r\n").encode(),
        VEHICLE.replace("mass", "Mass")
        .replace("torque_ratio", '"Torque Ratio"')
        .replace("[[rotor", "[[Rotor")
        .encode(),
    ],
    ids=["bom", "utf-16", "utf-16-no-bom", "crlf", "letter-case"],
)
def test_a_vehicle_saved_another_way_is_the_same(data, tmp_path):
    (tmp_path / "v.toml").write_bytes(data)
    assert hamadapt.load_vehicle(tmp_path / "v.toml") == hamadapt.load_vehicle("crazyflie")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("inertia =", "inertai =", "unknown key 'inertai'; did you mean 'inertia'"),
        ("mass = 0.027", "", "missing key 'mass'"),
        ("mass = 0.027", "mass = 0,027", "write decimals with a point"),
        ("mass = 0.027", "mass = 27", "use kg and N"),
        ("mass = 0.027", "mass = nan", "must be finite"),
        ("mass = 0.027", 'mass = "0.027"', "'mass' must be a number"),
        ("1.4e-5, 1.4e-5,", "1.4e-5,", "'inertia' must be 3 numbers or 3×3 numbers"),
        ("2.17e-5", "-2.17e-5", "positive definite"),
        ("= -0.0251266", "= 0.0251266", "cannot drive"),
        ("format = 1", "format = 99", "format 99 is newer"),
    ],
)
def test_a_wrong_vehicle_names_the_cause(old, new, message, tmp_path):
    (tmp_path / "v.toml").write_text(VEHICLE.replace(old, new), encoding="utf-8")
    with pytest.raises(HamadaptError, match=message):
        hamadapt.load_vehicle(tmp_path / "v.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vehicle": "crazyfly"}, "did you mean 'crazyflie'"),
        ({"model": "absent.safetensors"}, "model file not found"),
        (
            {"model": "crazyflie-rotorpy"},
            "made for vehicle 'crazyflie-rotorpy', not 'crazyflie': the actuators' order",
        ),
        ({"model": "pendulum"}, "different kinds of body"),
        ({"law": "composite"}, "needs a model"),
        ({"law": "observe"}, "did you mean 'observer'"),
        ({"dt": 240}, "dt must be a period"),
        ({"delay": 10}, "delay spans more periods"),
        ({"gains": {"positon": 1}}, "did you mean 'position'"),
        ({"gains": {"rate": -1}}, "must be positive"),
    ],
)
def test_wrong_settings_name_the_cause(options, message):
    with pytest.raises(HamadaptError, match=message):
        hamadapt.Controller(**{"vehicle": "crazyflie", "dt": 0.01} | options)


def with_header(**changes):
    length = int.from_bytes(MODEL[:8], "little")
    header = json.loads(json.loads(MODEL[8 : 8 + length])["__metadata__"]["hamadapt"])
    return safetensors.numpy.save(safetensors.numpy.load(MODEL), {"hamadapt": json.dumps(header | changes)})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "truncated"),
        (MODEL[:100], "truncated"),
        (MODEL[:-10], "truncated"),
        (MODEL[:-3000] + bytes([MODEL[-3000] ^ 1]) + MODEL[-2999:], "checksum"),
        ((2**62).to_bytes(8, "little") + MODEL[8:], "truncated"),
        (b"PK\x03\x04 a zip archive of a pickle", "not a safetensors"),
        (safetensors.numpy.save({"weight": np.zeros(3)}), "not a hamadapt model"),
        (with_header(format=99), "format 99 is newer"),
        (MODEL + bytes(5 * 2**20), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_model_names_the_cause(data, message, tmp_path):
    (tmp_path / "m.safetensors").write_bytes(data)
    with pytest.raises(HamadaptError, match=message):
        hamadapt.load_model(tmp_path / "m.safetensors")


def test_no_flipped_byte_changes_a_model_silently(tmp_path):
    rng, original = np.random.default_rng(0), hamadapt.load_model(V1 / "model.safetensors")
    for index in [*range(0, 3000, 11), *rng.integers(len(MODEL), size=100)]:
        data = bytearray(MODEL)
        data[index] ^= 1 << rng.integers(8)
        (tmp_path / "m.safetensors").write_bytes(data)
        try:
            model = hamadapt.load_model(tmp_path / "m.safetensors")
        except HamadaptError:
            continue
        assert model.vehicle == original.vehicle
        np.testing.assert_equal(model._network.tensors(), original._network.tensors())


def test_a_model_that_misses_its_recorded_output_is_not_saved(tmp_path):
    model = hamadapt.load_model("crazyflie")
    wrong = hamadapt.Model(model.vehicle, model._network, model._check_input, -model._check_output)
    with pytest.raises(HamadaptError, match="does not give the output"):
        wrong.save(tmp_path / "m.safetensors")


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "file").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "file") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
