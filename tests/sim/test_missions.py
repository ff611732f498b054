"""A hundred random missions beside the PID, as bench/robustness/missions.py flies them."""

import pytest
from bench.robustness import missions


@pytest.fixture(scope="module")
def report():
    return missions.run(range(500_000, 500_100))


def test_it_is_never_grounded_in_the_air(report):
    assert report["flights_grounded_in_air"] == 0


@pytest.mark.parametrize("law", missions.LAWS)
def test_few_parts_are_worse_than_the_pid(report, law):
    """The limit is twice the benchmark's share, as the worse parts of a mission come together."""
    assert report["worse_share"][law] < {"observer": 0.07, "physics": 0.11}[law], report["missions"]
    assert report["median_peak"][law] < 0.5 * report["median_peak"]["PID"]
