"""The cost of training: the default recipe beside the paper's, on the paper's quadrotor data.

    python -m bench.speed.training > training.json

Needs gym-pybullet-drones. Each training runs on one thread in a new process, and is timed without
the imports. Its model is scored by `hamadapt.learn.evaluate` on flights collected with another seed,
and again with those flights turned to other headings, as all of them start out facing along x.
"""

import argparse
import json
import math
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.spatial.transform import Rotation

from hamadapt.logs import Log
from hamadapt.reproduce._quadrotor_data import collect_training_set


def turned(log: Log, heading: float) -> Log:
    """The same flight in a world, wind included, that is turned about z."""
    turn = Rotation.from_euler("z", heading)
    return replace(
        log,
        position=turn.apply(log.position),
        quaternion_xyzw=(turn * Rotation.from_quat(log.quaternion_xyzw)).as_quat(),
        velocity_world=turn.apply(log.velocity_world),
    )


def measure(
    logs: list[Log], held_out: list[Log], options: dict[str, Any], out: Path | None
) -> dict[str, Any]:
    from hamadapt.learn import evaluate, train  # Here, so that the parent's memory holds no torch.

    wall, cpu = time.perf_counter(), time.process_time()
    model = train(logs, "crazyflie", **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    if out:
        model.save(out)
    score = evaluate(model, held_out)
    around = evaluate(model, [turned(log, 2 * math.pi * k / len(held_out)) for k, log in enumerate(held_out)])
    return {
        "transitions": sum(int((log.segment[1:] == log.segment[:-1]).sum()) for log in logs),
        "wall_seconds": wall,
        "cpu_seconds": cpu,
        "peak_megabytes": peak / 1e6,
        "features": model.features,
        "force_error": score["force_error"],
        "torque_error": score["torque_error"],
        "at_other_headings": {key: around[key] for key in ("force_error", "torque_error")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scales", type=float, nargs="+", default=[1, 10], help="sizes of the training set")
    parser.add_argument("--iterations", type=int, help="shorten both recipes, to try the script")
    parser.add_argument("--models", type=Path, help="a folder to keep the models in")
    arguments = parser.parse_args()

    held_out = collect_training_set(arguments.seed + 1)
    results = []
    context = multiprocessing.get_context("spawn")
    for scale in arguments.scales:
        logs = collect_training_set(arguments.seed, scale)
        runs = {}
        for method in ("paper", "default"):
            options = {"method": method, "seed": arguments.seed, "iterations": arguments.iterations}
            out = arguments.models and arguments.models / f"{method}-{scale:g}.safetensors"
            with ProcessPoolExecutor(1, context) as pool:  # a new process, for its own peak of memory
                runs[method] = pool.submit(measure, logs, held_out, options, out).result()
            print(f"scale {scale:g}, {method}: {runs[method]}", file=sys.stderr)
        speedup = {key: runs["paper"][key] / runs["default"][key] for key in ("wall_seconds", "cpu_seconds")}
        results.append({"scale": scale, **runs, "paper_over_default": speedup})
    print(json.dumps({"seed": arguments.seed, "runs": results}, indent=2))


if __name__ == "__main__":
    main()
