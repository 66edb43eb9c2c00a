"""Fifty web clients: most ask as an open page does, a few without a pause, and one never reads."""

import asyncio
import socket
from collections import Counter
from contextlib import asynccontextmanager

import aiohttp

from rigfuse.daemon.tasks import cancel

PAGES = 45


@asynccontextmanager
async def crowd(port, name):
    """Gives the count of replies by route and status."""
    replies = Counter()
    history = f"/api/v1/history?name={name}&last=120&points=1200"

    async def client(first, again, pause):
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
            paths = first
            while True:
                for path in paths:
                    async with session.get(path) as reply:
                        await reply.read()
                    replies[path.partition("?")[0], reply.status] += 1
                    await asyncio.sleep(pause)
                paths = again

    live = ["/panel/live"] * 8
    pages = [(["/", "/panel/rig", *live, history], [*live, "/api/v1/status"], 0.2)] * PAGES
    greedy = [([], [path], 0) for path in (history, f"/api/v1/budgets/{name}", "/metrics", "/api/v1/scan")]
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.connect(("127.0.0.1", port))
        deaf.sendall(b"GET /panel/static/trends.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        tasks = [asyncio.create_task(client(*each)) for each in pages + greedy]
        try:
            yield replies
            for task in tasks:
                assert not task.done(), task.exception()
        finally:
            await cancel(tasks)
