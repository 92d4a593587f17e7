"""ROS parameters, declared from the package's own tables."""

import array
import difflib
import sys
from collections.abc import Callable, Container, Iterable, Mapping
from copy import copy
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from ..config.ros_arguments import given_to
from ..config.yaml_file import ROS_OWN
from ..errors import InputError
from ..parameter import Parameter
from ..sensors.common.reporter import Notice


def values_by_name(parameters: Iterable[Any]) -> dict[str, object]:
    return {
        p.name: p.value.tolist() if isinstance(p.value, array.array) else p.value
        for p in parameters
    }


def given_values(node: Node, table: Mapping[str, Parameter]) -> dict[str, object]:
    """The values that the user gave for the table's parameters, not yet validated."""
    any_type = ParameterDescriptor(dynamic_typing=True)
    values = values_by_name(
        node.declare_parameters("", [(name, None, copy(any_type)) for name in table])
    )
    for name in table:
        node.undeclare_parameter(name)
    return {name: value for name, value in values.items() if value is not None}


def declare(
    node: Node,
    table: Mapping[str, Parameter],
    values: Mapping[str, object],
    all_writable: bool = False,
) -> None:
    for name, parameter in table.items():
        value, descriptor = values[name], _descriptor(parameter)
        descriptor.read_only = not (parameter.live or all_writable)
        value = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(name, value, descriptor, ignore_override=True)


def on_change(
    node: Node, table: Container[str], apply: Callable[[dict[str, object]], None]
) -> None:
    """Calls ``apply`` with the changed parameters. It can refuse them by raising InputError."""

    def on_parameters(changes: list[Any]) -> SetParametersResult:
        try:
            apply({name: value for name, value in values_by_name(changes).items() if name in table})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_parameters)


def unused_parameter_notices(node: Node, known: Iterable[str]) -> list[Notice]:
    """Reports unknown parameters, and parameter files that have no section for this node.

    They are not errors, because a file may also be meant for other nodes.
    """
    names, me = list(known), node.get_fully_qualified_name()
    given_names, unused_files = given_to(me, sys.argv)
    misspelt = [
        Notice(
            f"unknown_parameter:{name}",
            f"ignoring the unknown parameter {name!r}; the nearest is "
            f"{difflib.get_close_matches(name, [*names, 'use_sim_time'], n=1, cutoff=0.0)[0]!r}",
        )
        for name in given_names
        if not (name in names or name.startswith(ROS_OWN))
    ]
    return misspelt + [
        Notice(
            f"unused_file:{path}",
            f"ignoring {path}: it has parameters for {', '.join(sections):.200}, but this node is "
            f"{me}, so change the section's heading to that name or to /**",
        )
        for path, sections in unused_files.items()
    ]


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=parameter.help,
        additional_constraints=parameter.expectation,
        dynamic_typing=parameter.limits is not None,  # also accepts 30 for 30.0, and "auto"
    )
    if parameter.limits and not parameter.length:
        low, high = parameter.limits
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(low), to_value=float(high))
        ]
    return descriptor
