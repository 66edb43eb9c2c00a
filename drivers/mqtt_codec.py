"""What a subscriber at QoS 0 needs of MQTT 3.1.1, and a publisher at QoS 1 of that and MQTT 5. No I/O.

The client libraries hold a whole message before they show it, and one may have 256 MB. Here a packet that is
too large is passed over as it comes, and its topic is still known. They also drop the reason codes
of MQTT 5, which alone tell a message that was taken from one that was discarded.
"""

from collections.abc import Iterable
from dataclasses import dataclass

CONNECT, CONNACK, PUBLISH, PUBACK = 1, 2, 3, 4
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)

WRONG_VERSION = "unsupported protocol version"
# By the names of MQTT 5, section 3.2.2.2. Codes below 0x80 are those of 3.1.1.
_CONNECT_REASONS = {
    0: "",
    0x80: "unspecified error",
    0x81: "malformed packet",
    0x82: "protocol error",
    0x83: "implementation specific error",
    **dict.fromkeys((1, 0x84), WRONG_VERSION),
    **dict.fromkeys((2, 0x85), "client identifier not valid"),
    **dict.fromkeys((4, 0x86), "bad user name or password"),
    **dict.fromkeys((5, 0x87), "not authorized"),
    **dict.fromkeys((3, 0x88), "server unavailable"),
    0x89: "server busy",
    0x8A: "banned",
    0x8C: "bad authentication method",
    0x90: "topic name invalid",
    0x95: "packet too large",
    0x97: "quota exceeded",
    0x99: "payload format invalid",
    0x9A: "retain not supported",
    0x9B: "qos not supported",
    0x9C: "use another server",
    0x9D: "server moved",
    0x9F: "connection rate exceeded",
}
# The properties of a CONNACK that are numbers, with their widths. The others are texts, or a pair of texts.
_KEEPALIVE, _WINDOW, _PAIR, _LARGEST = 0x13, 0x21, 0x26, 0x27
_WIDTHS = {0x11: 4, _KEEPALIVE: 2, _WINDOW: 2, 0x22: 2, _LARGEST: 4}
_WIDTHS |= dict.fromkeys((0x24, 0x25, 0x28, 0x29, 0x2A), 1)
_ROOM = 2 + 1024 + 2  # before a payload: the longest topic of a rig file, its length, and a packet's number


class MqttError(Exception):
    """The other end does not speak MQTT, or has refused."""


@dataclass(frozen=True)
class Packet:
    kind: int
    flags: int
    body: bytes  # only its start, if it is too large
    size: int


@dataclass(frozen=True)
class Message:
    topic: bytes
    payload: bytes
    size: int  # of the payload as it was sent
    retained: bool
    repeated: bool
    number: bytes  # to acknowledge it by, above QoS 0

    @classmethod
    def of(cls, packet: Packet) -> "Message":
        body, flags = packet.body, packet.flags
        end = 2 + int.from_bytes(body[:2])
        start = end + (2 if flags & 6 else 0)
        if start > packet.size:
            raise MqttError("it sent a damaged message")
        return cls(
            body[2:end], body[start:], packet.size - start, bool(flags & 1), bool(flags & 8), body[end:start]
        )


@dataclass(frozen=True)
class Welcome:
    """The broker's answer to `connect`."""

    refusal: str = ""
    window: int = 0xFFFF  # messages that may await their acknowledgement
    largest: int = 1 << 28  # packet, in bytes
    keepalive: int = 0  # seconds, if it demands its own

    @classmethod
    def of(cls, packet: Packet) -> "Welcome":
        if packet.kind != CONNACK or packet.size < 2:
            raise MqttError("it does not speak MQTT")
        body, numbers = packet.body[1:], dict[int, int]()
        # The properties' length follows the reason code as a packet's follows its kind.
        at, _ = _header(body) or (len(body), 0)
        while at < len(body):
            name, at = body[at], at + 1
            if width := _WIDTHS.get(name):
                numbers[name] = int.from_bytes(body[at : at + width])
                at += width
            else:
                for _ in range(2 if name == _PAIR else 1):
                    at += 2 + int.from_bytes(body[at : at + 2])
        return cls(
            _CONNECT_REASONS.get(body[0], hex(body[0])),
            numbers.get(_WINDOW) or cls.window,
            numbers.get(_LARGEST) or cls.largest,
            numbers.get(_KEEPALIVE, 0),
        )


class Splitter:
    """Invariant: between calls it holds less than one packet with a payload of `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit + _ROOM
        self._buffer = bytearray()
        self.skip = 0  # bytes still to be passed over

    def feed(self, data: bytes) -> list[Packet]:
        buffer, packets = self._buffer, []
        buffer += data
        while True:
            skipped = min(self.skip, len(buffer))
            del buffer[:skipped]
            self.skip -= skipped
            if not (header := _header(buffer)):
                return packets
            start, size = header
            kept = size if size <= self._limit else _ROOM
            if len(buffer) < start + kept:
                return packets
            packets.append(Packet(buffer[0] >> 4, buffer[0] & 15, bytes(buffer[start : start + kept]), size))
            self.skip = start + size


def _header(buffer: bytes | bytearray) -> tuple[int, int] | None:
    """Its length and that of the body, once it is whole."""
    size = 0
    for i, byte in enumerate(buffer[1:5]):
        size |= (byte & 0x7F) << 7 * i
        if byte < 0x80:
            return i + 2, size
    if len(buffer) >= 5:
        raise MqttError("it does not speak MQTT")
    return None


def packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    header, size = bytearray([kind << 4 | flags]), len(body)
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    return b"%b%c%b" % (header, size, body)


def _text(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def connect(
    name: str,
    keepalive: int,
    username: str | None = None,
    password: str | None = None,
    will: tuple[str, bytes] | None = None,
    version_5: bool = False,
) -> bytes:
    """Of a clean session, so that nothing is queued for it while it is away. A will is retained, at QoS 1."""
    flags = 0x02 | (0x80 if username else 0) | (0x40 if password else 0) | (0x2C if will else 0)
    properties = b"\0" * version_5
    body = _text(b"MQTT") + bytes([4 + version_5, flags]) + keepalive.to_bytes(2) + properties
    body += _text(name.encode())
    if will:
        body += properties + _text(will[0].encode()) + _text(will[1])
    return packet(CONNECT, body + b"".join(_text(text.encode()) for text in (username, password) if text))


def publish(
    topic: bytes, payload: bytes, retain: bool = False, version_5: bool = False, number: int = 0
) -> bytes:
    """At QoS 1 if it has a number."""
    between = (number.to_bytes(2) if number else b"") + b"\0" * version_5
    return packet(PUBLISH, len(topic).to_bytes(2) + topic + between + payload, retain | (2 if number else 0))


def subscribe(number: int, topics: Iterable[bytes]) -> bytes:
    return packet(SUBSCRIBE, number.to_bytes(2) + b"".join(_text(topic) + b"\0" for topic in topics), 2)


def unsubscribe(number: int, topic: bytes) -> bytes:
    return packet(UNSUBSCRIBE, number.to_bytes(2) + _text(topic), 2)


def topics_of(request: Packet) -> list[bytes]:
    """Of a request to subscribe or unsubscribe."""
    body, at, topics = request.body, 2, []
    while at < len(body):
        end = at + 2 + int.from_bytes(body[at : at + 2])
        topics.append(body[at + 2 : end])
        at = end + (request.kind == SUBSCRIBE)
    return topics


def matches(pattern: bytes, topic: bytes) -> bool:
    """Whether a subscription covers a topic. MQTT 3.1.1, section 4.7."""
    wanted, levels = pattern.split(b"/"), topic.split(b"/")
    if topic.startswith(b"$") and wanted[0] in (b"#", b"+"):
        return False
    if wanted[-1] == b"#":
        del wanted[-1], levels[len(wanted) :]
    return len(wanted) == len(levels) and all(a in (b"+", b) for a, b in zip(wanted, levels, strict=True))
