"""Serves a rig's devices where its file says they are: on loopback ports and pseudo-terminals."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from ..config import InputError, Rig
from ..config.endpoints import Endpoint, Socket
from ..config.rig import Device
from ..drivers.link import reason
from .instruments import Instrument, create_instrument
from .signals import Signals
from .wire import Wire

MAX_UNSENT = 1 << 16


@asynccontextmanager
async def serve(rig: Rig, signals: Signals) -> AsyncIterator[None]:
    """Every device answers for as long as the context lasts."""
    at: dict[Endpoint, list[Device]] = {}
    for device in rig.devices.values():
        at.setdefault(device.table.url.endpoint, []).append(device)
    async with AsyncExitStack() as stack:
        for endpoint, devices in at.items():
            try:
                instrument = create_instrument(devices, signals)
                if isinstance(endpoint, Socket):
                    await stack.enter_async_context(_on_socket(endpoint, instrument))
                else:
                    await stack.enter_async_context(_on_terminal(Path(endpoint.path), instrument))
            except (OSError, ValueError) as error:
                where = f"{rig.path}: devices.{devices[0].name}"
                raise InputError(f"{where}: cannot be simulated at {endpoint}: {reason(error)}") from None
        yield


@asynccontextmanager
async def _on_socket(endpoint: Socket, instrument: Instrument) -> AsyncIterator[None]:
    if not endpoint.loopback:
        raise ValueError("simulators listen on loopback only. Use 127.0.0.1 in a copy of the rig file")
    sessions: set[asyncio.Task[None]] = set()

    async def session(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def write(data: bytes) -> None:
            if writer.is_closing():
                raise ConnectionResetError
            if writer.transport.get_write_buffer_size() < MAX_UNSENT:
                writer.write(data)

        try:
            with suppress(ConnectionError):
                await instrument.serve(Wire(reader, write))
        finally:
            writer.close()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(session(reader, writer))
        sessions.add(task)
        task.add_done_callback(sessions.discard)

    server = await asyncio.start_server(accept, endpoint.host, endpoint.port)
    try:
        yield
    finally:
        server.close()
        for task in sessions:
            task.cancel()
        await asyncio.gather(*sessions, return_exceptions=True)


@asynccontextmanager
async def _on_terminal(path: Path, instrument: Instrument) -> AsyncIterator[None]:
    """A pseudo-terminal, with `path` as a symbolic link to it."""
    if not hasattr(os, "openpty"):
        raise ValueError("this system has no pseudo-terminals. Use a tcp:// or rtu+tcp:// URL")
    import tty

    if path.is_relative_to("/dev"):
        raise ValueError("a simulated port would hide a real one. Use a path such as ports/NAME")
    if path.is_symlink() and path.readlink().is_relative_to("/dev/pts"):
        path.unlink()  # left by a simulator that was killed
    path.parent.mkdir(parents=True, exist_ok=True)
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    async with AsyncExitStack() as stack:
        # The far end stays open here too, or the near end would fail whenever no client has it.
        near, far = os.openpty()
        stack.callback(os.close, near)
        stack.callback(os.close, far)
        tty.setraw(far)
        os.set_blocking(near, False)
        path.symlink_to(os.ttyname(far))
        stack.callback(path.unlink, missing_ok=True)

        def take() -> None:
            with suppress(BlockingIOError):
                reader.feed_data(os.read(near, 4096))

        def write(data: bytes) -> None:
            with suppress(BlockingIOError):  # nobody is listening, and a real line would lose it too
                os.write(near, data)

        loop.add_reader(near, take)
        stack.callback(loop.remove_reader, near)
        task = asyncio.create_task(instrument.serve(Wire(reader, write)))
        stack.push_async_callback(asyncio.wait, [task])
        stack.callback(task.cancel)
        yield
