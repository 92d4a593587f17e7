"""A short version of the benchmark of cold starts."""

import pytest

from benchmarks.monte_carlo import one_run, summarise, table


@pytest.mark.long
def test_cold_starts_converge_to_an_accurate_and_honest_estimate():
    summary = summarise([one_run(seed) for seed in range(24)])
    assert summary.passes, table({"all": summary})
