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
    """The limits are the benchmark's shares with room for chance. A rope makes most of the worse parts."""
    shares = report["worse_share_by_setting"]
    assert shares["free"][law] < 0.03 and shares["ground"][law] < 0.03, report["missions"]
    assert report["worse_share"][law] < 0.07, report["missions"]
    assert report["median_peak"][law] < 0.5 * report["median_peak"]["PID"]
