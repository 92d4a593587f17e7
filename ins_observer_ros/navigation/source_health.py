"""Reports the state of every source in one form: exclusion, fault level, innovation and NIS."""

from ..estimator.cascade import Cascade
from ..estimator.gate import nis_per_axis
from ..estimator.integrity.monitor import IMU, MAX_PER_SAMPLE
from ..sensors import AIDS
from ..sensors.common.fixes import FixSource
from .health import SourceHealth


def source_health(estimator: Cascade, imu_is_used: bool) -> dict[str, SourceHealth]:
    front, monitor = estimator.front_end, estimator.front_end.monitor
    last_aids = estimator.filters[0].last_aids if estimator.filters else {}
    is_imu_out = IMU in monitor.excluded or not imu_is_used
    sources = {IMU: SourceHealth(is_imu_out, monitor.levels.get(IMU, 0.0))}
    if fix := estimator.fix_innovation:
        # No other source can test the fixes, so the innovation gate excludes and readmits them.
        rejected, nis = estimator.best.gate.rejected, 3.0 * nis_per_axis(*fix[:2])
        level = 1.0 - (1.0 - MAX_PER_SAMPLE) ** rejected
        sources[FixSource.input] = SourceHealth(rejected > 1, level, fix.residual_m, nis)
    names = {aid.input: aid.input for aid in AIDS if front.has_received(aid.input)}
    if vehicle := front.settings.vehicle:
        names[vehicle.name] = vehicle.aid_source
    for name, aid_source in names.items():
        sources[name] = SourceHealth(name in monitor.excluded, monitor.levels.get(name, 0.0))
        if (last := last_aids.get(aid_source)) and (residual := last.innovation.residual):
            sources[name] = sources[name]._replace(
                innovation=tuple(residual), nis=last.innovation.nis
            )
    return sources
