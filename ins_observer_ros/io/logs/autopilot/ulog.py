"""Reads PX4's ULog files."""

import io
import math
from contextlib import redirect_stdout
from typing import Any

from pyulog import ULog

from ....config.values import Config
from ....errors import InputError
from .common import MAV_TYPES
from .px4 import USED_TOPICS, Px4Log


class Px4Ulog(Px4Log):
    format = "PX4 ULog"

    def _open(self, config: Config) -> None:
        ulog = self._load()
        self._set_topics({f"{t.name}[{t.multi_id}]": t.data for t in ulog.data_list}, config)
        if ulog.file_corruption:
            self.warn(f"{self.path.name} is damaged: the parts that cannot be read are left out")
        self._warn_of_dropouts([dropout for dropout in ulog.dropouts if dropout.duration])
        self.airframe = MAV_TYPES.get(ulog.initial_parameters.get("MAV_TYPE"))
        if declination_deg := ulog.initial_parameters.get("EKF2_MAG_DECL"):
            self._suggest_angle("mag.declination", math.radians(declination_deg))

    def _warn_of_dropouts(self, dropouts: list[Any]) -> None:
        if not dropouts:
            return
        zero_us = int(self._topics[self._chosen["imu"]]["timestamp"][0])
        starts_s = [max(int(dropout.timestamp) - zero_us, 0) / 1e6 for dropout in dropouts]
        lengths_s = [dropout.duration / 1e3 for dropout in dropouts]
        when = f"at {starts_s[0]:.1f} s"
        if len(dropouts) > 1:
            when = f"in {len(dropouts)} places, from {starts_s[0]:.1f} s to {starts_s[-1]:.1f} s"
        message = (
            f"PX4's logger lost {sum(lengths_s):.2f} s of messages {when}. The SD card was "
            "probably too slow: use a faster card, or log fewer topics"
        )
        self.warn(message)
        self.spans_s[message] = [
            (t, t + s) for t, s in zip(starts_s[:200], lengths_s, strict=False)
        ]

    def _load(self) -> Any:
        try:
            with self.path.open("rb") as file, redirect_stdout(io.StringIO()):
                return ULog(file, USED_TOPICS)
        # The exception types of pyulog differ between versions.
        except Exception as error:
            raise InputError(f"{self.path} is too damaged to read: {error!s:.80}") from None
