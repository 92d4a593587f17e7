"""Each field fault gives its right result through the navigator."""

import pytest
from fault_kit import navigate
from field_faults import CASES


@pytest.mark.parametrize("name", CASES)
def test_fault(name):
    case = CASES[name]()
    case.check(navigate(case.run.samples, case.parameters))
