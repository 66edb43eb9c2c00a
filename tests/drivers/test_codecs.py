"""Arbitrary bytes in arbitrary pieces: no codec crashes, hangs or grows."""

import asyncio
import math
import re
from contextlib import suppress
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from rigfuse.drivers import DeviceError, create_drivers
from rigfuse.drivers.line_codec import LineSplitter, parse_number
from rigfuse.drivers.modbus.frames import MAX_FRAME, damaged_reply, read_data, take_rtu_reply, take_tcp
from rigfuse.drivers.modbus.reads import Point, plan_reads, scout_for
from rigfuse.drivers.modbus.values import FORMATS, ORDERS, decode
from support.field import fast_clock, line, modbus
from support.ports import free_port
from support.rigs import rig_of

RTU, TCP = FramerRTU(DecodePDU(False)), FramerSocket(DecodePDU(False))
WORDS = [
    b"\r",
    b"\n",
    b"\r\n",
    b"\0",
    b"\3",
    b"\1\3",
    b"\1\3\4",
    b"\1\x83",
    b"\1\3\xff",
    b"12",
    b"\0\1\0\0\0\7",
]
streams = st.lists(st.sampled_from(WORDS) | st.binary(max_size=200), max_size=20).map(b"".join)


@st.composite
def in_pieces(draw, wholes):
    whole = draw(wholes)
    cuts = sorted(draw(st.lists(st.integers(0, len(whole)), max_size=12)))
    return [whole[a:b] for a, b in pairwise([0, *cuts, len(whole)])]


@given(in_pieces(streams), st.sampled_from([None, b"\r", b"\r\n", b"\3", b"\n\r\n"]), st.integers(8, 40))
def test_lines_are_those_of_the_whole_stream(pieces, terminator, limit):
    splitter, lines = LineSplitter(terminator, limit), []
    for piece in pieces:
        lines += splitter.feed(piece)
        assert len(splitter._pending) <= limit + 3
    whole = b"".join(pieces)
    ended = (whole.split(terminator) if terminator else re.split(rb"[\r\n]", whole))[:-1]
    texts = [each.decode("latin-1").strip("\r\n") for each in ended if len(each) <= limit]
    assert lines == [text for text in texts if text]


@given(st.text("0123456789+-.,eE _nx\0", max_size=8), st.sampled_from(".,"))
def test_a_number_is_read_as_float_reads_it_or_not_at_all(text, decimal):
    value = parse_number(text, decimal)
    assert math.isnan(value) or value == float(text.replace(" ", "").replace(decimal, "."))


@given(in_pieces(streams))
def test_rtu_noise_is_bounded_and_gives_only_frames_that_were_sent(pieces):
    buffer = bytearray()
    for piece in pieces:
        buffer += piece
        while frame := take_rtu_reply(buffer, range(256)):
            assert RTU.encode(frame.pdu, frame.unit, 0) in b"".join(pieces)
        assert len(buffer) <= MAX_FRAME
        assert damaged_reply(buffer, 1, 3, 4) in ("", "own", "anyone's")


@given(st.data(), streams, st.binary(min_size=1, max_size=250), streams)
def test_an_rtu_reply_is_found_amid_noise(data, before, payload, after):
    pdu = bytes([3, len(payload)]) + payload
    buffer, found = bytearray(), []
    for piece in data.draw(in_pieces(st.just(before + RTU.encode(pdu, 1, 0) + after))):
        buffer += piece
        while frame := take_rtu_reply(buffer, [1]):
            found.append(read_data(frame, 1, 3, len(payload)))
    assert found == [payload]


@given(st.data(), st.lists(st.binary(min_size=1, max_size=253), max_size=4), streams)
def test_tcp_frames_come_out_whole_and_what_follows_is_bounded(data, pdus, after):
    sent = b"".join(TCP.encode(pdu, 9, number) for number, pdu in enumerate(pdus))
    buffer, found = bytearray(), []
    with suppress(DeviceError):
        for piece in data.draw(in_pieces(st.just(sent + after))):
            buffer += piece
            while frame := take_tcp(buffer):
                found.append(frame)
                with suppress(DeviceError):
                    assert len(read_data(frame, 9, 3, 4)) == 4
            assert len(buffer) < MAX_FRAME
    assert found[: len(pdus)] == [(9, pdu, number) for number, pdu in enumerate(pdus)]


@settings(max_examples=25)
@given(in_pieces(streams))
def test_drivers_answer_any_bytes_with_a_sample_or_a_device_error(pieces):
    async def talk(reader, writer):
        with suppress(ConnectionError):
            for piece in pieces:
                await asyncio.sleep(0.2)
                writer.write(piece)
                await writer.drain()
        writer.close()

    async def listen(text):
        (driver,) = create_drivers(rig_of(text))
        for _ in range(8):
            with suppress(DeviceError):
                async with asyncio.timeout(4):
                    assert len((await driver.read()).values) == 1
            await asyncio.sleep(0.3)
        await driver.close()

    async def main():
        at = f"127.0.0.1:{(port := free_port())}"
        polled = line("a", f"tcp://{at}")
        texts = [polled, re.sub("request.*", "", polled), polled.replace("reply", "echo = true\nreply")]
        texts += [modbus("d", f"{scheme}://{at}", a=0) for scheme in ("tcp", "rtu+tcp")]
        with fast_clock():
            async with await asyncio.start_server(talk, "127.0.0.1", port):
                await asyncio.gather(*map(listen, texts))
                await asyncio.sleep(4)

    asyncio.run(main())


layouts = st.lists(
    st.tuples(st.integers(0, 60), st.sampled_from(list(FORMATS)), st.sampled_from(ORDERS)), min_size=1
)


@given(layouts, st.binary(min_size=128, max_size=128), st.sampled_from([0, 5]), st.integers(4, 30))
def test_a_reply_unpacks_to_each_points_own_registers(layout, memory, max_gap, most):
    points = [
        Point(i, "holding", at, int(kind[-2:]) // 16, kind, o) for i, (at, kind, o) in enumerate(layout)
    ]
    reads, values = plan_reads(points, max_gap, most, vary=True), [None] * len(points)
    assert len(reads) == len(plan_reads(points, max_gap, most))
    for read in reads:
        assert read.count <= most and scout_for(read, reads)[1] not in {each.size for each in reads}
        read.unpack_into(values, memory[2 * read.address :][: read.size])
    expected = [decode(memory[2 * p.address :][: 2 * p.width], p.kind, p.order) for p in points]
    assert [repr(float(value)) for value in values] == list(map(repr, expected))


def test_a_long_block_is_read_in_requests_of_different_lengths():
    points = [Point(i, "holding", 2 * i, 2, "float32", "ABCD") for i in range(200)]
    assert [read.count for read in plan_reads(points, vary=True)] == [124, 122, 120, 34]
