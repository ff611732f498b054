"""Random missions, flown by the observer and by "physics" beside the searched PID. Prints JSON.

python -m bench.robustness.missions
python -m bench.robustness.missions --seed 1234 --flights 1    # replays one mission

A part is worse if the PID completes it and the controller is lost, oscillates, reports GROUNDED in the air,
or has over 1.5 times the PID's peak error or stopping distance, plus 5 cm. Each mission with such a part is
listed with its script.
"""

import argparse
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._mission import Mission, Score
from .imperfect import PID_RULES, chosen_gains

LAWS = {"observer": None, "physics": "physics"}
RATIO, MARGIN = 1.5, 0.05  # the margin is in m


@dataclass(frozen=True)
class Comparison:
    """One part that the PID completed. `scores` lacks a law that was lost before it."""

    seed: int
    index: int
    kind: str
    setting: str
    pid: Score
    scores: dict[str, Score]


def fault(ours: Score, pid: Score) -> str | None:
    """Why a part is worse. A rope or the wind moves the PID too, so its ringing is the yardstick."""
    if np.isinf(ours.peak):
        return "lost"
    if ours.grounded_in_air:
        return "GROUNDED in the air"
    if ours.ringing > max(1, RATIO * pid.ringing):
        return "oscillates"
    return "less accurate" if ours.peak > RATIO * pid.peak + MARGIN else None


def compare(mission: Mission, gains: Any = None) -> tuple[list[Comparison], bool]:
    """Also whether the controller reported GROUNDED in the air, whatever became of the PID."""
    pid = mission.scores(mission.fly(mission.pid(PID_RULES["searched PID"])))
    ours = {law: mission.scores(mission.fly(mission.controller(model, gains))) for law, model in LAWS.items()}
    found = [
        Comparison(
            mission.seed,
            k,
            kind,
            mission.setting,
            pid[k],
            {law: scores[k] for law, scores in ours.items() if k == 0 or np.isfinite(scores[k - 1].peak)},
        )
        for k, kind in enumerate(mission.kinds)
        if np.isfinite(pid[k].peak)
    ]
    return found, any(score.grounded_in_air for scores in ours.values() for score in scores)


def _medians(comparisons: list[Comparison]) -> dict[str, float]:
    """Of the peaks, in m. A part that a law did not reach counts as lost."""
    peaks = {
        law: [each.scores[law].peak if law in each.scores else np.inf for each in comparisons] for law in LAWS
    }
    peaks["PID"] = [each.pid.peak for each in comparisons]
    return {"parts": len(comparisons)} | {
        name: round(float(np.median(values)), 4) for name, values in peaks.items()
    }


def _worse_shares(comparisons: list[Comparison]) -> dict[str, float]:
    return {
        law: sum(law in each.scores and bool(fault(each.scores[law], each.pid)) for each in comparisons)
        / len(comparisons)
        for law in LAWS
    }


def run(seeds: Iterable[int], gains: Any = None) -> dict[str, Any]:
    comparisons: list[Comparison] = []
    counts: dict[str, dict[str, int]] = {law: {} for law in LAWS}
    listed, grounded, pid_lost = {}, 0, 0
    for mission in map(Mission, seeds):
        found, false_ground = compare(mission, gains)
        comparisons, grounded = comparisons + found, grounded + false_ground
        pid_lost += len(found) < len(mission.parts)
        lines = []
        for each in found:
            for law, score in each.scores.items():
                if why := fault(score, each.pid):
                    counts[law][why] = counts[law].get(why, 0) + 1
                    figures = f"{score.peak:.2f} m against {each.pid.peak:.2f}, ringing {score.ringing:.1f}"
                    lines.append(f"part {each.index + 1} ({each.kind}), {law}: {why}; {figures}")
        if lines:
            listed[mission.seed] = {"worse": lines, "script": mission.script()}
    kinds = sorted({each.kind for each in comparisons})
    return {
        "missions": listed,
        "median_peak_by_kind": {kind: _medians([c for c in comparisons if c.kind == kind]) for kind in kinds},
        "median_peak": _medians(comparisons),
        "worse_share_by_setting": {
            setting: _worse_shares([each for each in comparisons if each.setting == setting])
            for setting in sorted({each.setting for each in comparisons})
        },
        "worse": counts,
        "worse_share": _worse_shares(comparisons),
        "flights_grounded_in_air": grounded,
        "flights_the_pid_lost": pid_lost,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--flights", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0, help="of the first flight; the others count up")
    parser.add_argument(
        "--gains", help='"precise", a gains file, or FILE.py:FUNCTION of the default controller'
    )
    args = parser.parse_args()
    report = run(range(args.seed, args.seed + args.flights), chosen_gains(args.gains))
    print(json.dumps(report, indent=2, ensure_ascii=False))


if __name__ == "__main__":
    main()
