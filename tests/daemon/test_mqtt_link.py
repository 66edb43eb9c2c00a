"""The MQTT codec against paho's, and the publishing client against brokers that are strict or odd."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311, topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from rigfuse.config.outputs.mqtt import MqttTable
from rigfuse.daemon.outputs import mqtt_link
from rigfuse.drivers import mqtt_codec as codec
from support.relay import Relay
from support.subscriber import Subscriber
from support.waiting import until


@given(st.sampled_from([0, 1, 122, 123, 16378, 16379, 2_100_000]), *[st.booleans()] * 3)
def test_a_message_is_the_packet_that_paho_would_send(size, retain, version_5, qos):
    paho, packets = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5 if version_5 else MQTTv311), []
    paho._sock, paho._packet_queue = object(), lambda _, packet, *rest: packets.append(packet)
    paho._send_publish(300, b"a/b", b"x" * size, int(qos), retain)
    paho._sock = None
    assert packets == [codec.publish(b"a/b", b"x" * size, retain, version_5, 300 * qos)]


@given(
    st.lists(st.sampled_from(["a", "b", "", "$s", "+"]), max_size=3),
    st.sampled_from(["a", "+", "#"]),
    st.lists(st.sampled_from(["a", "b", "", "$s"]), min_size=1, max_size=4).map("/".join),
)
def test_a_subscription_covers_what_paho_says(levels, last, topic):
    pattern = "/".join([*levels, last])
    assert codec.matches(pattern.encode(), topic.encode()) == topic_matches_sub(pattern, topic)


def connack(code=0, **properties):
    packed = Properties(PacketTypes.CONNACK)
    for name, value in properties.items():
        setattr(packed, name, value)
    return codec.packet(codec.CONNACK, bytes([0, code]) + packed.pack())


def welcome(data):
    return codec.Welcome.of(*codec.Splitter(1000).feed(data))


def test_a_welcome_is_read_past_every_kind_of_property():
    others = {"SessionExpiryInterval": 33, "ReasonString": "!" * 200, "UserProperty": ("!", "'")}
    others |= {"TopicAliasMaximum": 39, "MaximumQoS": 1, "AssignedClientIdentifier": "'!"}
    data = connack(ReceiveMaximum=7, MaximumPacketSize=70_000, ServerKeepAlive=5, **others)
    assert welcome(data) == codec.Welcome("", 7, 70_000, 5)


def test_a_refusal_has_the_standard_name():
    for code, names in ReasonCode(PacketTypes.CONNACK).names.items():
        for name in (name for name, kinds in names.items() if code and PacketTypes.CONNACK in kinds):
            assert welcome(connack(code)).refusal == name.lower()


@given(st.binary(max_size=40))
def test_a_damaged_welcome_cannot_stop_all_sending(body):
    with suppress(codec.MqttError):
        assert welcome(codec.packet(codec.CONNACK, body)).window > 0


def connection(port, will=None, **keys):
    table = MqttTable.model_validate({"url": f"mqtt://127.0.0.1:{port}", **keys})
    return mqtt_link.connection(table, mqtt_link.credentials(table), will=will)


@asynccontextmanager
async def scripted(greeting, **keys):
    """A client, the packets that a mock has had from it since the greeting, and a way to answer."""
    packets, writers = [], []

    async def serve(reader, writer):
        writers.append(writer)
        await reader.read(1000)
        writer.write(greeting)
        splitter = codec.Splitter(1000)
        with suppress(ConnectionError):
            while data := await reader.read(1000):
                packets.extend(splitter.feed(data))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        try:
            async with connection(server.sockets[0].getsockname()[1], **keys) as client:
                yield client, packets, writers[-1].write
        finally:
            await until(lambda: all(writer.is_closing() for writer in writers))


def puback(packet, reason=0):
    return codec.packet(codec.PUBACK, codec.Message.of(packet).number + bytes([reason]))


async def test_the_brokers_window_is_kept_and_each_answer_goes_to_its_message():
    async with scripted(connack(ReceiveMaximum=2)) as (client, packets, answer):
        sent = [client.deliver("t", b"%d" % n, optional=n == 3) for n in range(4)]
        await client.publish_many([(b"mark", b"")], False)
        await until(lambda: len(packets) >= 3)
        assert [codec.Message.of(packet).topic for packet in packets] == [b"t", b"t", b"mark"]
        sent[2].cancel()
        answer(puback(packets[1], 0x97))
        with pytest.raises(mqtt_link.RefusedError, match="over its quota"):
            await sent[1]
        await until(lambda: len(packets) == 4)
        assert packets[3].body.endswith(b"3")
        answer(puback(packets[3], 0x87))
        await sent[3]
        assert not sent[0].done() and client.refusal == "over its quota"
        answer(codec.packet(codec.DISCONNECT, b"\x8e"))
        for each in (sent[0], client.deliver("t", b"")):
            with pytest.raises(mqtt_link.LostError):
                await each
        assert client.taken_over


async def test_answers_to_later_messages_do_not_excuse_a_missing_one():
    async with scripted(connack(), timeout="0.2 s") as (client, packets, answer):
        first = client.deliver("t", b"")
        with suppress(TimeoutError):
            while not first.done():
                count, later = max(len(packets), 1), client.deliver("t", b"")
                await until(lambda count=count: len(packets) > count)
                answer(puback(packets[-1]))
                await later
        assert isinstance(first.exception(), TimeoutError)


async def test_what_is_not_mqtt_is_no_welcome():
    with pytest.raises(mqtt_link.BrokerError, match="Does it need mqtts://"):
        async with scripted(b"\x15\x03\x03\x00\x02\x02\x32"):
            pass


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_pings_find_a_dead_link_and_the_will_is_left(mosquitto, protocol):
    ping = mqtt_link.Client._ping
    async with (
        Relay(mosquitto.port) as relay,
        connection(relay.port, ("w", b"gone"), protocol=protocol) as client,
    ):
        for _ in range(2):
            client._pinging.cancel()
            ping(client, 1000)
            await until(lambda: client._heard)
        relay.dead = True
        client._pinging.cancel()
        ping(client, 0.05)
        await until(client.closed.is_set)
    with Subscriber(mosquitto.port, "w") as subscriber:
        assert (await until(lambda: subscriber.messages))[0].payload == b"gone"


async def test_a_keepalive_that_the_broker_demands_is_kept():
    async with scripted(connack(ServerKeepAlive=1)) as (_, packets, _):
        assert (await until(lambda: packets, "a ping", 10))[0].kind == codec.PINGREQ
