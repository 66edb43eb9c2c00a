"""`rigfuse run`."""

from .common import RigFile, stop_on_signals


def command(rig_file: RigFile) -> None:
    """Run the service: scan, journal and publish until SIGTERM or Ctrl+C."""
    import asyncio

    async def run() -> None:
        # Signals first: one that comes while the libraries load must still give a clean stop.
        stop = stop_on_signals()
        from ..config import load_rig
        from ..daemon.service import open_daemon

        async with open_daemon(load_rig(rig_file)) as daemon:
            await daemon.run(stop)

    asyncio.run(run())
