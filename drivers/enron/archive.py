"""Downloads one archive of a flow computer."""

from collections.abc import Callable
from contextlib import suppress

from ...config import Fault, InputError
from ...config.devices.enron import Archive, EnronDevice
from ..base import DeviceError
from ..link import Link
from ..modbus.client import ModbusClient
from ..modbus.frames import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ExceptionReplyError
from .records import Record, decode_record, oldest_first, request

ATTEMPTS = 3


async def download(
    table: EnronDevice, name: str, link: Link, progress: Callable[[], object] = lambda: None
) -> list[Record]:
    """Every record, oldest first. DeviceError if one cannot be had, InputError if the layout is wrong."""
    register, archive = table.archives[name]
    client = ModbusClient(table, link)
    records: list[Record] = []
    refusals, before = [], b""
    for index in archive.indices:
        try:
            data = await _fetch(client, register, index, before if records else None)
            if record := decode_record(index, data, archive, table.order):
                records.append(record)
                before = data
        except ExceptionReplyError as error:
            refusals.append(error)
        except ValueError as error:
            raise InputError(f"{error}. Is register {register} an archive?") from None
        progress()
        if records and archive.columns and len(records[0].values) != len(archive.columns):
            raise InputError(
                f"a record has {len(records[0].values)} values after its date and time, "
                f"and columns names {len(archive.columns)}"
            )
        if records and len(records[-1].values) != len(records[0].values):
            raise DeviceError(f"record {index} is not as long as record {records[0].index}", Fault.BAD_REPLY)
    if len(refusals) == archive.records:
        raise InputError(
            f"register {register} gave {refusals[0]} for every record. It is empty, or no archive"
        )
    _check_stamps(records, archive)
    return oldest_first(records)


async def overlooked(table: EnronDevice, name: str, link: Link, records: list[Record]) -> list[int]:
    """The indices on either side of the stated ring that hold a record which is not among `records`."""
    register, archive = table.archives[name]
    client, known, found = ModbusClient(table, link), {record.time for record in records}, []
    for index in (archive.indices.start - 1, archive.indices.stop):
        # Any answer is allowed out here, and so is none.
        with suppress(DeviceError, ValueError):
            if 0 <= index <= 65535:
                record = decode_record(
                    index, await client.read(request(register, index), None), archive, table.order
                )
                if record and record.time and record.time not in known:
                    found.append(index)
    return found


async def _fetch(client: ModbusClient, register: int, index: int, before: bytes | None) -> bytes:
    """Raises ExceptionReplyError only where the computer says that it has no such record."""
    problem = DeviceError("")
    for _ in range(ATTEMPTS):
        try:
            data = await client.read(request(register, index), None)
        except DeviceError as error:
            absent = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)
            if isinstance(error, ExceptionReplyError) and error.code in absent:
                raise
            problem = error
        else:
            # A reply does not say which record it holds, so a repeat may be a late answer to the last.
            if data != before:
                return data
            before = None
            problem = DeviceError("it repeats the record before it", Fault.BAD_REPLY)
    raise DeviceError(f"record {index}, after {ATTEMPTS} attempts: {problem}", problem.fault)


def _check_stamps(records: list[Record], archive: Archive) -> None:
    """Refuse a layout under which the dates are nonsense, or wrong and plausible."""
    impossible = [record for record in records if record.time is None]
    if len(impossible) > max(2, len(records) / 2):
        date, time = impossible[0].stamp
        raise InputError(
            f"most records have an impossible date or time, such as {date:.7g} and {time:.7g}. "
            "Check date_format, time_format and the device's order"
        )
    times = [record.stamp[1] for record in records if record.time]
    if "time_format" not in archive.model_fields_set and times and 0 < max(times) <= 2400:
        raise InputError(
            f"no record's time is over {max(times):.0f}, so the computer may be sending HHMM. "
            'State time_format = "HHMM" or "HHMMSS"'
        )
