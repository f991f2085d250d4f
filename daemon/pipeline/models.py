"""From a stored calibration to the filters' models."""

from daemon.storage.calibration import ArrayCalibration, ChannelCalibration
from filters import ArrayModel, SensorModel
from filters.sensor import NO_LAG_S


def sensor_model(channel: ChannelCalibration) -> SensorModel:
    """An unknown time constant borrows the other's. With neither, the lag is left as it is."""
    return SensorModel(
        **channel.model_dump(exclude={"heater_watts", "undetermined", "rise_s", "recovery_s", "dead_time_s"}),
        rise_s=channel.rise_s or channel.recovery_s or NO_LAG_S,
        recovery_s=channel.recovery_s or channel.rise_s or NO_LAG_S,
        dead_time_s=channel.dead_time_s or 0.0,
    )


def array_model(array: ArrayCalibration) -> ArrayModel:
    return ArrayModel(**array.model_dump(exclude={"clean_air_ppm"}))
