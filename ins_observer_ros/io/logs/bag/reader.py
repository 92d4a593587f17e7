"""Converts the messages of a ROS 1 or ROS 2 bag to samples."""

import struct
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain

import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ....config.values import Config
from ....errors import InputError
from ....geometry.static_tree import StaticTransform
from ....navigation.frames.mounted_on_tf import MountedOnTf
from ....sensors import Sample
from ....sensors.common import px4
from ....sensors.common.fields import IMU
from ...messages.cdr_input import decode_imu
from ...messages.subscriptions import TF_STATIC, Subscription
from ..formats import ZSTD_MAGIC
from ..log import Log, Stream, printable
from .files import open_storages
from .storage import Storage, Topic
from .topics import bag_subscriptions, choose_topics, tf_topics

_MAX_MESSAGE_BYTES = 1 << 20  # only limits the memory for one decompressed message
_TF_SEARCH_NS = 5 * 10**9  # empirical: a recorder has discovered every topic by then
_UNREADABLE = (
    *(SerdeError, ValueError, struct.error, AssertionError, IndexError, OverflowError),
    zstandard.ZstdError,
)

DecodeSamples = Callable[[bytes, int], list[Sample]]


class Bag(Log):
    def _open(self, config: Config) -> None:
        self.format, self._storages = open_storages(self.path, self.warn, self._resources)
        counts: Counter[tuple[str, str]] = Counter()
        for topic in (topic for storage in self._storages for topic in storage.topics.values()):
            counts[topic.name, _type_name(topic)] += topic.messages
        types = {name: type_name for (name, type_name), count in counts.items() if count}
        try:
            self.suggested = choose_topics(types, config)
        except InputError as error:
            problems = [printable(f"{self.path}: {error}"), *self.warnings[:1]]
            raise InputError("; ".join(problems)) from None
        self._config = config.updated(self.suggested)
        self._subscriptions = bag_subscriptions(types, self._config)
        self._tf = [TF_STATIC._replace(topic=t) for t in tf_topics("tf", types, self._config)]
        inputs = {(each.topic, each.message_type): each.input for each in self._subscriptions[::-1]}
        self.streams = [Stream(*key, counts[key], inputs.get(key)) for key in sorted(counts)]
        self._total, self._done = sum(counts[key] for key in inputs), 0

    def samples(self) -> Iterator[Sample]:
        self._done = 0
        unreadable: Counter[str] = Counter()
        parts = (self._read(storage, unreadable) for storage in self._storages)
        return chain(self._mountings_on_tf() if self._tf else (), chain.from_iterable(parts))

    def progress(self) -> float:
        return min(self._done / self._total, 1.0)

    def _read(self, storage: Storage, unreadable: Counter[str]) -> Iterator[Sample]:
        decoders = _decoders(storage, self._subscriptions)
        users = {key: _subscribers(storage.topics[key], self._subscriptions) for key in decoders}
        imu_keys = {
            key
            for key, (first, *others) in users.items()
            if (first.input, first.message_type, others) == ("imu", IMU, [])
            and storage.topics[key].encoding == "cdr"
        }
        for records in storage.batches(decoders) if decoders else ():
            for arrival_ns, key, data in records:
                try:
                    if key in imu_keys and not data[0]:  # plain CDR starts with a zero
                        yield decode_imu(data, arrival_ns)
                    else:
                        yield from decoders[key](data, arrival_ns)
                except _UNREADABLE:
                    self._count_unreadable(storage.topics[key], unreadable)
            self._done += len(records)

    def _mountings_on_tf(self) -> list[StaticTransform]:
        """Find sensor mountings in the first seconds of ``/tf``. Decoding all of it is too slow."""
        on_tf = MountedOnTf(self._config, lambda notice: self.warn(notice.message))
        frames: set[str | None] = set()
        taken: list[StaticTransform] = []
        for is_tf, sample in self._first_samples():
            if not isinstance(sample, StaticTransform):
                frames.add(getattr(sample, "frame_id", None))
            elif is_tf:
                on_tf.add(sample)
                taken += on_tf.take(frames)
            else:
                on_tf.add_static(sample)
        return taken + on_tf.take(frames)

    def _first_samples(self) -> Iterator[tuple[bool, Sample]]:
        """Yield the samples of the first seconds, each with whether it is from ``/tf``."""
        end_ns = None
        for storage in self._storages:
            moving = _decoders(storage, self._tf)
            decoders = _decoders(storage, self._subscriptions) | moving
            records = chain.from_iterable(storage.batches(decoders) if decoders else ())
            for arrival_ns, key, data in records:
                if arrival_ns > (end_ns := end_ns or arrival_ns + _TF_SEARCH_NS):
                    return
                # These errors are counted later, in the main pass.
                with suppress(*_UNREADABLE):
                    yield from ((key in moving, s) for s in decoders[key](data, arrival_ns))

    def _count_unreadable(self, topic: Topic, counts: Counter[str]) -> None:
        counts[topic.name] += 1
        problem = f"messages on {topic.name} left out because they are not a valid {topic.type}"
        self.warn(f"{problem}: {counts[topic.name]}", problem)


def _type_name(topic: Topic) -> str:
    """Return the type in ROS 2 spelling. With a non-ROS encoding, the name matches no input."""
    if topic.encoding not in ("cdr", "ros1"):
        return f"{topic.type} in {topic.encoding}"
    return topic.type.replace("/", "/msg/") if topic.type.count("/") == 1 else topic.type


def _subscribers(topic: Topic, subscriptions: list[Subscription]) -> list[Subscription]:
    return [
        s for s in subscriptions if (s.topic, s.message_type) == (topic.name, _type_name(topic))
    ]


def _decoders(storage: Storage, subscriptions: list[Subscription]) -> dict[int, DecodeSamples]:
    users = {key: _subscribers(topic, subscriptions) for key, topic in storage.topics.items()}
    return {key: _decoder(storage.topics[key], each) for key, each in users.items() if each}


def _decoder(topic: Topic, listeners: list[Subscription]) -> DecodeSamples:
    type_name, store = _type_name(topic), _typestore(topic.encoding)
    deserialize = store.deserialize_ros1 if topic.encoding == "ros1" else store.deserialize_cdr
    decode_px4 = px4.DECODERS.get(type_name)
    decompressor = zstandard.ZstdDecompressor()

    def decode(data: bytes, arrival_ns: int) -> list[Sample]:
        if data.startswith(ZSTD_MAGIC):  # recorded with --compression-mode message
            data = decompressor.stream_reader(data).read(_MAX_MESSAGE_BYTES)
        message = decode_px4(data) if decode_px4 else deserialize(data, type_name)
        return [sample for each in listeners for sample in each.convert(message, arrival_ns)]

    return decode


@cache
def _typestore(encoding: str) -> Typestore:
    """The types that are read are the same in all distributions, so a bag need not define them."""
    if encoding == "cdr":
        return get_typestore(Stores.ROS2_HUMBLE)
    store = get_typestore(Stores.ROS1_NOETIC)
    if TF_STATIC.message_type not in store.types:
        fields = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(fields, TF_STATIC.message_type))
    return store
