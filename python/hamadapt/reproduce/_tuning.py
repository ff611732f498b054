"""One search, with one budget, for the adaptation gains of every law."""

from collections.abc import Callable, Mapping

BUDGET = 60  # evaluations
_REACH = 16.0  # how many times above or below its start a gain may go
_FACTORS = (2.5, 1.6, 1.25)  # coarse to fine


def search(
    cost: Callable[[dict[str, float]], float], start: Mapping[str, float], budget: int = BUDGET
) -> dict[str, float]:
    """The gains near `start` of least cost, to two digits. Each in turn is scaled if that helps."""
    best = dict(start)
    costs = {tuple(best.values()): cost(best)}

    def improves(name: str, factor: float) -> bool:
        trial = best | {name: float(f"{best[name] * factor:.2g}")}
        key = tuple(trial.values())
        if key in costs or len(costs) >= budget or not 1 / _REACH <= trial[name] / start[name] <= _REACH:
            return False
        costs[key] = cost(trial)
        better = costs[key] < costs[tuple(best.values())]
        if better:
            best.update(trial)
        return better

    for factor in _FACTORS:
        moved = 1
        while moved:
            moved = sum(improves(name, factor) or improves(name, 1 / factor) for name in start)
    return best
