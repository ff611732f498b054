"""What happens when a flight of `hamadapt pilot` goes wrong, in ArduPilot's or PX4's simulator.

    python -m bench.autopilot.conduct ardupilot PATH/build/sitl/bin/arducopter
    python -m bench.autopilot.conduct px4 PATH/build/px4_sitl_default/bin/px4

It starts from the stock parameters, changes them only by --set-parameters, and restores them at the end. Each
event strikes in the figure of eight, in 5 m/s of wind. The vehicle is then watched from the truth.
"""

import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from hamadapt.autopilot._firmware import TABLE
from hamadapt.cli._output import print_json

from ._autopilots import Run, arguments, simulator, workplace
from ._trials import HEIGHT, LAP, Trials

WATCH = 10.0  # s after an event
STRIKE = 1 + LAP  # s into the flight: the crossing of the eight, where it is fastest


def _weak_rotor(trials: Trials) -> dict[str, Any]:
    station = trials.station
    station.set(SIM_ENGINE_FAIL=1, SIM_ENGINE_MUL=1)
    found = trials.strike(
        "rotor", lambda _: station.set(SIM_ENGINE_MUL=0.85), STRIKE + LAP, 15.0, "--duration", 26
    )
    station.set(SIM_ENGINE_MUL=1)
    log = trials.log("rotor")
    errors = np.sum(
        [(log[f"position_{axis}"] - log[f"signal_reference_{axis}"]) ** 2 for axis in "xyz"], axis=0
    )
    # The lap before the event, and the two after it.
    laps = [abs(log["time"] - found["struck"] - middle * LAP) < LAP / 2 for middle in (-0.5, 0.5, 1.5)]
    found["lap_errors"] = [np.sqrt(errors[lap].mean()) for lap in laps]
    return found | {"lap_thrusts": [log["command_0"][lap].mean() for lap in laps]}


def _mode_changed(trials: Trials) -> dict[str, Any]:
    """To Land, which needs no sticks, and which neither a hand-back nor our leaving may undo."""
    station = trials.station

    def land(_: Run) -> None:
        station.switch("Land")
        station.wait(lambda: not station.armed, 300.0)

    found = trials.strike("mode", land, 3.0, 0.5)
    return found | {"modes": found["modes"][: 1 + (station.kind == "ardupilot") * len(found["modes"])]}


def measure(trials: Trials) -> dict[str, Any]:
    station, backup = trials.station, trials.folder / "old.toml"
    names = [name for row in TABLE[station.stack.name].values() for name in row.parameters.values()]
    names = [name for name in dict.fromkeys(names) if name.startswith(("COM_O", "GUID", "FS_", "ATC_ANGLE"))]
    stock = {name: station.parameter(name) for name in names}
    station.set_wind(5.0, 60.0)
    found = {"stock": trials.run("stock") | {"armed": station.armed}}
    found["stock"]["unchanged"] = stock == {name: station.parameter(name) for name in names}
    flight = "--trajectory", "hover", "--duration", 1, "--take-off", HEIGHT
    found["take-off"] = trials.run("first", *flight, "--set-parameters", "--restore-parameters", backup)
    events: dict[str, Callable[[Run], object]] = {
        "link cut": lambda _: setattr(trials.relay, "cut", True),
        "killed": lambda run: run.process.kill(),
        "Ctrl-C": lambda run: run.process.send_signal(signal.SIGINT),
    }
    for name, event in events.items():
        print(name, file=sys.stderr)
        found[name] = trials.strike(name.replace(" ", "-"), event, STRIKE, WATCH)
        trials.hold()
    if station.kind == "ardupilot":
        found["weak rotor"] = _weak_rotor(trials)
    found["mode changed"] = _mode_changed(trials)
    found["restored"] = trials.run("restored", "--restore-parameters", backup) if backup.exists() else {}
    station.refresh_mode()
    found["restored"] |= {
        "stock": stock == {name: station.parameter(name) for name in names},
        "failsafe": station.failsafe,
    }
    return found


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--output", choices=("attitude", "rates"), default="attitude")
    options = parser.parse_args()
    with (
        workplace(options.keep) as folder,
        simulator(options.kind, options.program, folder, options.speed) as station,
    ):
        print_json(measure(Trials(station, folder, "--output", options.output)))


if __name__ == "__main__":
    main()
