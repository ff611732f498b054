"""The default gains fly through the faults of real vehicles, and are told of none."""

import pytest

from sim import faults
from sim.cases import CASES


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_defaults_fly_through(case):
    if case.fault is faults.real_states and not faults.IMRC.exists():
        pytest.skip(f"the IMRC logs are not in {faults.IMRC}")
    assert not case.misses(case.measure()), f"the limits are {case.limits}"
