"""Fixtures that every test folder shares."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder that holds the public recordings/ and logs/."""
    folder = os.environ.get("INS_OBSERVER_DATA")
    if not folder:
        pytest.skip("set INS_OBSERVER_DATA to the folder that holds recordings/ and logs/")
    return Path(folder).resolve()
