"""Small logs for the readers' tests, written by each format's own library where it has a writer."""

import struct

import numpy as np
from rosbags.rosbag1 import Writer as Writer1
from rosbags.rosbag2 import CompressionFormat, StoragePlugin
from rosbags.rosbag2 import Writer as Writer2
from rosbags.typesys import Stores, get_typestore

from ins_observer_ros import Config, GnssFix, ImuSample
from ins_observer_ros.io.logs import open_log

STORE = get_typestore(Stores.ROS2_JAZZY)
START_NS = 1_700_000_000_123_456_789
IMU, FIX = "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix"


def read(path, *columns, **values):
    """Return the samples and the log. A double underscore in a name stands for a dot."""
    config = Config({k.replace("__", "."): v for k, v in values.items()})
    with open_log(path, config, columns) as log:
        return list(log.samples()), log


def message(type_name, stamp_ns=None, **values):
    """A message that is zero but for the given fields; ``pose__position=(1, 2, 3)`` nests."""
    fields = []
    for _, (kind, detail) in STORE.fielddefs[type_name][1]:
        if kind.name == "NAME":
            fields.append(message(detail))
        elif kind.name == "BASE":
            fields.append({"string": "", "float64": 0.0}.get(detail[0], 0))
        else:
            fields.append(np.zeros(detail[1]) if kind.name == "ARRAY" else [])
    result = STORE.types[type_name](*fields)
    if stamp_ns is not None:
        values["header__stamp"] = divmod(stamp_ns, 10**9)
    for path, value in values.items():
        *parents, name = path.split("__")
        owner = result
        for parent in parents:
            owner = getattr(owner, parent)
        old = getattr(owner, name)
        if isinstance(old, np.ndarray):
            value = np.ravel(value).astype(float)
        elif isinstance(value, tuple):
            value = type(old)(*value)
        setattr(owner, name, value)
    return result


def drive(count=400, imu_topic="/imu/data", fix_topic="/gps/fix"):
    """Return (topic, arrival time, message) entries, and the samples expected from them."""
    entries, samples = [], []
    random = np.random.default_rng(0)
    for k in range(count):
        stamp_ns = START_NS + k * 10_000_000
        gyro, accel = map(tuple, random.normal(size=(2, 3)).tolist())
        fields = {"angular_velocity": gyro, "linear_acceleration": accel}
        imu = message(IMU, stamp_ns, header__frame_id="imu_link", **fields)
        entries.append((imu_topic, stamp_ns + 1000, imu))
        samples.append(ImuSample(stamp_ns, gyro, accel, "imu_link", stamp_ns + 1000))
        if k % 20 == 0:
            place = {"latitude": 48.0 + 1e-7 * k, "longitude": 11.0, "altitude": 500.0}
            known = {"position_covariance": np.diag([1, 4, 9]), "position_covariance_type": 2}
            entries.append((fix_topic, stamp_ns + 2000, message(FIX, stamp_ns, **place, **known)))
            samples.append(GnssFix(stamp_ns, *place.values(), (1, 2, 3), 0, "", stamp_ns + 2000))
    return entries, samples


def serialized(msg):
    return bytes(STORE.serialize_cdr(msg, msg.__msgtype__))


def write_ros2(folder, entries, storage="mcap", compression=None):
    writer = Writer2(folder, version=8, storage_plugin=StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        _write(writer, entries, serialized)
    return folder


def write_ros1(path, entries, compression=None):
    writer = Writer1(path)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(compression)
    with writer:
        _write(writer, entries, lambda msg: STORE.cdr_to_ros1(serialized(msg), msg.__msgtype__))
    return path


def _write(writer, entries, serialize):
    types = {topic: msg.__msgtype__ for topic, _, msg in entries}
    connections = {t: writer.add_connection(t, name, typestore=STORE) for t, name in types.items()}
    for topic, arrival_ns, msg in entries:
        writer.write(connections[topic], arrival_ns, serialize(msg))


def write_mcap(path, entries, **options):
    """Write with the ``mcap`` library, without type definitions. Bytes get an unknown type."""
    from mcap.writer import Writer

    with path.open("wb") as file:
        writer = Writer(file, **{"chunk_size": 20_000, **options})
        writer.start("ros2")
        channels = {}
        for topic, arrival_ns, msg in entries:
            if topic not in channels:
                name = getattr(msg, "__msgtype__", "vendor_msgs/msg/Cloud")
                schema = writer.register_schema(name, "", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = msg if isinstance(msg, bytes) else serialized(msg)
            writer.add_message(channels[topic], arrival_ns, data, arrival_ns)
        writer.finish()
    return path


def write_dataflash(path, formats, rows):
    """``formats`` maps names to type codes and columns; each row is a name and its raw values."""
    codes = str.maketrans(
        {"c": "h", "C": "H", "e": "i", "E": "I", "L": "i", "N": "16s", "Z": "64s"}
    )
    layouts = {name: struct.Struct("<" + f[0].translate(codes)) for name, f in formats.items()}
    numbers = {name: number for number, name in enumerate(formats, 1)}
    data = b""
    for name, (kinds, columns) in formats.items():
        texts = (name.encode(), kinds.encode(), columns.encode())
        data += b"\xa3\x95\x80" + struct.pack(
            "<BB4s16s64s", numbers[name], layouts[name].size + 3, *texts
        )
    for name, *values in rows:
        data += b"\xa3\x95" + bytes([numbers[name]]) + layouts[name].pack(*values)
    path.write_bytes(data)
    return path


def write_ulog(path, topics, nested=""):
    """``topics`` maps a name and instance to fields and rows. ``nested`` defines an inner type."""
    kinds = {"uint64_t": "Q", "int32_t": "i", "uint32_t": "I", "uint16_t": "H", "uint8_t": "B"}
    kinds |= {"bool": "?", "float": "f", "double": "d", "float[3]": "3f", "float[4]": "4f"}

    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    def codes(fields):
        types = (field.split()[0] for field in fields.rstrip(";").split(";"))
        return "".join(kinds.get(name) or codes(nested.partition(":")[2]) for name in types)

    definitions = {f"{name}:{fields}" for (name, _), (fields, _) in topics.items()} | {nested}
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += b"".join(record(b"F", text.encode()) for text in sorted(definitions) if text)
    for key, ((name, instance), (fields, rows)) in enumerate(topics.items()):
        data += record(b"A", struct.pack("<BH", instance, key) + name.encode())
        data += b"".join(record(b"D", struct.pack(f"<H{codes(fields)}", key, *r)) for r in rows)
    path.write_bytes(data)
    return path
