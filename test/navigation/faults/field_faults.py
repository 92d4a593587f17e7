"""Every field fault by name. ``CASES[name]()`` builds it: send its samples, then ``check``."""

import faults_of_fixes
import faults_of_imu
import faults_of_motion
import faults_of_time
from fault_kit import CASES

__all__ = ["CASES", "faults_of_fixes", "faults_of_imu", "faults_of_motion", "faults_of_time"]
