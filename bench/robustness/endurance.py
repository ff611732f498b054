"""An hour of hover in gusts, and then a path beside a fresh controller. Prints JSON.

python -m bench.robustness.endurance

In double it flies the built-in simulator. In float it flies an export, built by g++, on the simpler plant of
tests/firmware/hover_probe.cpp.
"""

import argparse
import json
import sys
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from hamadapt.export import export

VEHICLES = ("crazyflie", "small quad", "quad", "hexacopter", "octocopter")
LAWS = {"observer": None, "physics": "physics"}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=60)
    minutes = parser.parse_args().minutes
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    endurance, vehicles, c_library = map(
        import_module, ("sim.endurance", "sim.vehicles", "firmware.c_library")
    )
    rigs = {
        f"{name}, {law}": replace(vehicles.RIGS[name], model=model)
        for name in VEHICLES
        for law, model in LAWS.items()
    }
    rigs["crazyflie, learned"] = vehicles.RIGS["crazyflie"]
    report = {}
    for name, rig in rigs.items():
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "export")
            export(rig.model, vehicle=rig.vehicle, dt=rig.dt, delay=0.0, out=out)
            single = c_library.path_after_a_hover(c_library.build(out, level="-O1"), rig.dt, 60 * minutes)
        report[name] = {"double": endurance.long_hover(rig, minutes), "float": single}
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
