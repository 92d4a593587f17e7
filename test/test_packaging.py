"""The files that are kept in step with the code by hand or by `make docs`."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

import ins_observer_ros
from ins_observer_ros.config.ros_arguments import with_uniform_lists
from ins_observer_ros.config.yaml_file import read_values
from scripts.parameter_page import page

ROOT = Path(__file__).parents[1]


def test_the_parameter_page_is_current():
    assert (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8") == page(), "make docs"


def test_the_manifest_has_the_packages_version():
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert version == ins_observer_ros.__version__


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_every_preset_sets_only_real_parameters_to_valid_values(path):
    assert read_values(path)


@pytest.mark.parametrize(
    ("given", "passed_on"),
    [
        ("[1.5, 0, -2]", "[1.5, 0.0, -2.0]"),
        ("[1e-3,7]", "[1e-3,7.0]"),
        ("[1, 2]", "[1, 2]"),
        ("[1.5, '2']", "[1.5, '2']"),
        ("[[1.5], 2]", "[[1.5], 2]"),
        ("[1.5, 2", "[1.5, 2"),
    ],
)
def test_only_lists_that_mix_whole_and_other_numbers_are_changed(tmp_path, given, passed_on):
    assert with_uniform_lists(["-p", f"x:={given}"], tmp_path) == ["-p", f"x:={passed_on}"]
