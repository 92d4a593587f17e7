"""Reads the folder that ``ulog2csv`` writes, which has a ``LOG_TOPIC_INSTANCE.csv`` per topic."""

import re
from array import array
from itertools import chain
from pathlib import Path

import numpy as np

from ....config.values import Config
from ....errors import InputError
from ..csv.lines import TableLayout
from ..csv.search import text_files
from .exports import export_header, export_rows
from .px4 import USED_TOPICS, Px4Log, TopicColumns

_NAME = re.compile(rf"(?:.*?_)??({'|'.join(USED_TOPICS)})_(\d+)")
_BY_COLUMN = {
    "gyro_rad[0]": "sensor_combined",
    "vel_ned_valid": "vehicle_gps_position",
    "magnetometer_ga[0]": "vehicle_magnetometer",
    "baro_pressure_pa": "vehicle_air_data",
}
"""Identifies the topic of a renamed file by one of its columns."""
_MAX_STAMP_US = 9e15  # a larger stamp would overflow 64 bits in nanoseconds


def is_px4_imu(header: TableLayout) -> bool:
    return "gyro_rad[0]" in header.headings or "delta_angle[0]" in header.headings


class Px4Csv(Px4Log):
    format = "PX4 ULog as CSV"

    def _open(self, config: Config) -> None:
        files: dict[str, tuple[Path, TableLayout]] = {}
        for file in text_files(self.path):
            header = export_header(file)
            if header and (topic := _topic(file, header)):
                if topic in files:
                    both = f"{files[topic][0].name} and {file.name}"
                    raise InputError(
                        f"{self.path} has two files for the same topic, {both}: "
                        "put each log in its own folder"
                    )
                files[topic] = file, header
        topics = {topic: self._columns(*source) for topic, source in files.items()}
        self._set_topics({name: c for name, c in topics.items() if len(c["timestamp"])}, config)

    def _columns(self, file: Path, header: TableLayout) -> TopicColumns:
        names = ["timestamp", *header.headings[1:]]
        numbers = array("d", chain.from_iterable(export_rows(file, header, self.warn)))
        table = np.array(numbers).reshape(-1, len(names))
        times = [k for k, name in enumerate(names) if "timestamp" in name]
        has_time = (np.abs(table[:, times]) < _MAX_STAMP_US).all(axis=1)
        if rows_without_time := len(table) - has_time.sum():
            self.warn(f"{file}: rows left out because they have no time: {rows_without_time}")
        columns = dict(zip(names, table[has_time].T, strict=True))
        return columns | {names[k]: columns[names[k]].astype(np.int64) for k in times}


def _topic(file: Path, header: TableLayout) -> str | None:
    if named := _NAME.fullmatch(file.stem):
        return f"{named[1]}[{named[2]}]"
    if re.search(r"_\d+$", file.stem):
        return None
    return next((f"{t}[0]" for column, t in _BY_COLUMN.items() if column in header.headings), None)
