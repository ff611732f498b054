"""What the default gains withstand: their margins on several vehicles, and each fault of tests/sim.

python -m bench.robustness.margins
python -m bench.robustness.margins --gains precise
"""

import argparse
import json
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt._config import resolve
from hamadapt.sim._sensing import SENSING
from hamadapt.sim._trials import Margins, draw_trials, probe_of

FIELD = SENSING["field"]
FLIGHTS = 3  # for each vehicle; the least margin counts
VEHICLES = (
    "crazyflie",
    "small quad",
    "quad",
    "quad on physics",
    "hexacopter",
    "octocopter",
    "rov",
    "omnibase",
)
FLOW_COUPLINGS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)  # m
HEADINGS = (10, 15, 20, 25, 30, 40, 50, 60)  # degrees
FIX_RATES = (20, 10, 7, 5, 3, 2, 1)  # Hz


def last_passed(steps: tuple[float, ...], passes: Any) -> float | None:
    passed = None
    for step in steps:
        if not passes(step):
            break
        passed = step
    return passed


def margins(rig: Any, faults: Any) -> dict[str, Any]:
    """Delay and gain as `tune` measures them; the others by the limits of their tests, with either sign."""
    settings = resolve(rig.vehicle, rig.model, rig.dt, None, rig.gains, FIELD.delay, rig.output)
    trials = draw_trials(settings, FIELD, np.random.default_rng(0))[:FLIGHTS]
    each = [Margins(probe_of(trial), settings.gains) for trial in trials]
    found: dict[str, Any] = {
        "delay": min(one.delay() for one in each),
        "gain": min(one.gain() for one in each),
    }
    if settings.vehicle.tilts:
        found["flow_coupling"] = last_passed(
            FLOW_COUPLINGS, lambda size: all(faults.optical_flow(rig, s * size)["tilt"] < 5 for s in (1, -1))
        )
        found["heading"] = last_passed(
            HEADINGS, lambda size: all(faults.wrong_heading(rig, s * size)["error"] < 0.05 for s in (1, -1))
        )
        found["fix_rate"] = last_passed(
            FIX_RATES, lambda rate: faults.held_samples(rig, rate)["error"] < 0.05
        )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--gains", help='"precise", or by default "robust"')
    args = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    cases, faults, vehicles = (import_module(f"sim.{name}") for name in ("cases", "faults", "vehicles"))
    rigs = {name: replace(vehicles.RIGS[name], gains=args.gains) for name in VEHICLES}
    report = {name: margins(rig, faults) for name, rig in rigs.items()}
    for output in ("rates", "attitude"):
        report[f"quad at 50 Hz, {output}"] = margins(replace(rigs["quad"], dt=0.02, output=output), faults)
    flown = (case for case in cases.CASES if case.fault is not faults.real_states or faults.IMRC.exists())
    figures = {case.name: case.measure(gains=args.gains) for case in flown}
    print(json.dumps({"margins": report, "faults": figures}, indent=2))


if __name__ == "__main__":
    main()
