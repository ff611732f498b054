"""Written against version 0.2's Python and commands. It uses what the record of names cannot show: the
compiled keywords, the kinds of result, and the JSON keys.

Never edit it to follow a change: that it still passes is the promise. Run it in an empty folder.
"""

import contextlib
import io
import json
import sys
from pathlib import Path

import numpy as np

import hamadapt
from hamadapt import Status, sim
from hamadapt.autopilot import Pilot
from hamadapt.cli import main
from hamadapt.logs import calibrate, read_log

MODEL = Path(__file__).parents[2] / "fixtures" / "v2" / "model.safetensors"


def command(line):
    sys.argv, printed = ["hamadapt", *line.split(), "--json"], io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            main()
        except SystemExit as stop:
            assert not stop.code, line
    return json.loads(printed.getvalue())


# A step with every keyword, above an autopilot.
state = dict(position=[0, 0, 1], quaternion_xyzw=[0, 0, 0, 1], velocity_world=[0, 0, 0], rate_body=[0, 0, 0])
extras = dict(signals=[0.45, 1.2], specific_force=[0, 0, 9.8])
reference = hamadapt.Reference([5, 5, 1], velocity_only=(True, True, False))
for output, size in (("rates", 4), ("attitude", 5)):
    options = dict(dt=0.01, delay=0.01, output=output, gains="robust")
    controller = hamadapt.Controller("crazyflie", MODEL, **options)
    controller.airborne = True
    result = controller.step(**state, reference=reference, dt=0.01, out=np.empty(size), **extras)
    assert controller.status == Status.OK and controller.output == output
    assert abs(result[0] / (0.027 * 9.8) - 1) < 0.2 and np.abs(result[1:4]).max() < 0.05
    batch = hamadapt.ControllerBatch("crazyflie", MODEL, count=2, threads=1, **options)
    batch.airborne = True
    rows = {name: [value, value] for name, value in (state | extras).items()}
    assert (batch.step(**rows, reference=reference) == result).all()
    controller.step(**state, reference=reference)
    assert controller.status & Status.INVALID_SIGNAL

# A take-off and a landing, with held setpoints.
path = sim.land(sim.take_off(sim.figure_eight(), wait=1), 15)
flight = sim.fly(
    hamadapt.Controller("crazyflie-rotorpy", "physics", dt=1 / 200, delay=0.01),
    sim.held(path, 20),
    25,
    condition=sim.Condition(feet=True, ground_height=0, efficiency=(0.9, 0.85)),
    sensing="mocap",
    start="ground",
)
assert not flight.lost and flight.error[flight.feet_down == 0].mean() < 0.05 and flight.activity() < 0.05
assert flight.feet_down[-1] > 0 and flight.status[-1] & Status.GROUNDED

# A flight above an autopilot, and its log.
Path("quad.toml").write_text("mass = 2.0\n[autopilot]\n")
with Pilot("stand-in:px4", "quad.toml", "physics") as pilot:
    outcome = pilot.fly(sim.figure_eight(), 12.0, take_off=3.0, log="flight.csv")
assert outcome.finished and outcome.cause == "finished" and outcome.rms_error < 0.1
fitted = calibrate([read_log("flight.csv", "quad.toml")], "quad.toml")
assert 0 < fitted.vehicle.autopilot.rate_lag < fitted.vehicle.autopilot.attitude_lag < 0.5

# The commands' JSON.
flown = command(
    "pilot --connect stand-in:px4 --vehicle quad.toml --trajectory hover --duration 1 --take-off 2"
)
assert flown["cause"] == "finished" and flown["rms_error"] <= flown["max_error"] < 0.5
table = command(
    "fly --vehicle quad.toml --model physics --output rates --sensing gnss --trials 1 --duration 2"
)
assert table["composite"].keys() >= {"mean_error", "rms_error", "activity", "lost", "flights"}
assert command("export physics --vehicle quad.toml --output attitude --out firmware")["warnings"] == []
