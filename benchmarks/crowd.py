"""Many browsers at once, as a process of its own: `python -m benchmarks.crowd PORT COUNT`.

It prints how many answers they got, and how many refusals, when its standard input closes.
"""

import asyncio
import contextlib
import random
import sys
from collections import Counter

from benchmarks.month import CHANNEL

# What an open page asks, and the seconds between.
_PANELS = {
    "_page/overview": 0.5,
    f"_page/trace?channel={CHANNEL}&since=SPAN": 1,
    f"_page/evidence?channel={CHANNEL}&since=5s": 1,
    f"_page/nodes?channel={CHANNEL}": 2,
    "_page/spectrum?node=node-0": 2,
    f"api/events?channel={CHANNEL}&limit=5": 2,
    f"api/decisions?channel={CHANNEL}&limit=10": 2,
    f"_page/rates?channel={CHANNEL}&since=SPAN": 3,
    f"_page/hours?channel={CHANNEL}&since=30d": 10,
}
_SPANS = ("60s", "10m", "1h", "1d", "30d")
_STALLED = 50


async def _ask(port: int, path: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(_request(path))
    return reader, writer


def _request(path: str) -> bytes:
    return f"GET /{path} HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\n\r\n".encode()


async def _browse(port: int, number: int, statuses: Counter[bool]) -> None:
    scatter, loop = random.Random(number), asyncio.get_running_loop()
    due_s = {path: loop.time() + scatter.uniform(0, pace_s) for path, pace_s in _PANELS.items()}
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    while True:
        path = min(due_s, key=due_s.__getitem__)
        await asyncio.sleep(due_s[path] - loop.time())
        writer.write(_request(path.replace("SPAN", _SPANS[number % len(_SPANS)])))
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
        statuses[head.startswith(b"HTTP/1.1 200")] += 1
        due_s[path] = loop.time() + _PANELS[path]


async def _export(port: int) -> None:
    reader, writer = await _ask(port, "api/decisions.csv")
    with contextlib.closing(writer):
        while await reader.read(1 << 20):
            pass


async def _crowd(port: int, count: int) -> None:
    statuses = Counter[bool]()
    stalled = [await _ask(port, "_page/files/plotly.min.js") for _ in range(_STALLED)]
    work = [_export(port), *(_browse(port, number, statuses) for number in range(count))]
    tasks = [asyncio.create_task(each) for each in work]
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    dropped = sum(task.done() for task in tasks)
    print(statuses[True], statuses[False] + dropped)
    for _, writer in stalled:
        writer.close()


if __name__ == "__main__":
    asyncio.run(_crowd(int(sys.argv[1]), int(sys.argv[2])))
