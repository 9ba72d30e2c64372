"""Ten minutes with TLS on both sides, while the origin is restarted, hung and slowed.

Fails on a wrong or short body, on a failure while the origin is well, and on memory or
descriptors that grow. `soak.py MINUTES` runs for another time, of three minutes or more.
"""

import http.client
import os
import random
import signal
import ssl
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from rig import Rig, Server

CONFIG = 'capacity = "32MB"\n[limits]\nobject_size = "2MB"\norigin_timeout = "3s"'
SIZES = {1: 10, 1000: 30, 16_384: 20, 70_000: 20, 262_145: 10, 700_000: 5, 1_500_000: 3, 3 << 20: 2}
"""Each with its share of the requests."""
CLIENTS, RECOVERY = 16, 5
MOST_GROWTH_MB, MOST_MORE_DESCRIPTORS = 10, 2 * CLIENTS


class Soak:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.bodies = {
            f"{size}-{n}": os.urandom(size).hex()[:size].encode() for size in SIZES for n in (0, 1)
        }
        for name, body in self.bodies.items():
            (rig.folder / name).write_bytes(body)
        config, self.context = rig.certify()
        self.origin = rig.nginx("https-origin.conf", None)
        self.proxy = rig.freshcache(self.origin.port, config + CONFIG, None, scheme="https")
        self.done = threading.Event()
        self.well_from = 0.0
        """A request that began before this time may fail, if its client can tell."""

    def visit(self, connection: http.client.HTTPConnection, luck: random.Random) -> str:
        name = f"{luck.choices(list(SIZES), list(SIZES.values()))[0]}-{luck.randrange(2)}"
        framing = luck.choice(["kept", "closed", "chunked", "unframed"])
        cache = luck.choice(["max-age=3600", "max-age=2", "no-store"])
        target = f"/{framing}/{name}?cache={cache}&n={luck.randrange(4)}"
        pause, leaves = 0.02 * (luck.random() < 0.1), luck.random() < 0.02
        began, body, hit = time.monotonic(), bytearray(), False
        try:
            connection.request("GET", target, headers={"Connection": "close"} if pause else {})
            with connection.getresponse() as response:
                hit = "; hit" in response.headers["Cache-Status"]
                while piece := response.read(32_768):
                    body += piece
                    if leaves:
                        connection.close()
                        return "left early"
                    time.sleep(pause)
                if response.length:
                    raise http.client.IncompleteRead(b"")
        except (http.client.HTTPException, ConnectionError, ssl.SSLError) as error:
            connection.close()
            if not self.bodies[name].startswith(body):
                return f"FAULT: wrong bytes in {target}"
            excused = began < self.well_from and not hit
            return "visibly cut" if excused else f"FAULT: {error!r} in {target}"
        if response.status != 200:
            excused = began < self.well_from and response.status in (502, 504)
            return "502 or 504" if excused else f"FAULT: {response.status} for {target}"
        if body != self.bodies[name]:
            return f"FAULT: a wrong body of {len(body)} bytes for {target}"
        return "whole hits" if hit else "whole from the origin"

    def client(self, seed: int) -> Counter[str]:
        luck, outcomes = random.Random(seed), Counter[str]()
        connection = http.client.HTTPSConnection(
            "127.0.0.1", self.proxy.port, timeout=60, context=self.context
        )
        while not self.done.wait(luck.uniform(0, 0.15)):
            outcomes[outcome := self.visit(connection, luck)] += 1
            if outcome.startswith("FAULT"):
                print(outcome, flush=True)
        connection.close()
        return outcomes

    def trouble(self) -> None:
        """One minute of it, which ends in calm."""
        ends = time.monotonic() + 60
        (slowed := self.rig.folder / "slowed").touch()
        time.sleep(12)
        self.well_from = float("inf")
        os.kill(self.origin.pid, signal.SIGKILL)  # while slowed, so that it cuts many bodies
        slowed.unlink()
        time.sleep(1)
        self.origin = self.rig.nginx("https-origin.conf", None, self.origin.port)
        self.well_from = time.monotonic() + RECOVERY
        time.sleep(15)
        self.well_from = float("inf")
        os.kill(self.origin.pid, signal.SIGSTOP)
        try:
            time.sleep(7)
        finally:
            os.kill(self.origin.pid, signal.SIGCONT)
        self.well_from = time.monotonic() + RECOVERY
        time.sleep(max(0, ends - time.monotonic()))


def measure(proxy: Server, minute: int) -> tuple[float, int]:
    memory, descriptors = proxy.memory(), proxy.descriptors()
    print(f"minute {minute}: {memory:.0f} MB, {descriptors} descriptors", flush=True)
    return memory, descriptors


def main(minutes: int = 10) -> None:
    if minutes < 3:
        sys.exit("growth cannot be judged in less than three minutes")
    with Rig() as rig, ThreadPoolExecutor(CLIENTS) as pool:
        soak, readings = Soak(rig), []
        clients = [pool.submit(soak.client, seed) for seed in range(CLIENTS)]
        try:
            for minute in range(1, minutes + 1):
                soak.trouble()
                readings.append(measure(soak.proxy, minute))
        finally:
            soak.done.set()
        outcomes = sum((client.result() for client in clients), Counter[str]())
        print(dict(outcomes), f"{soak.proxy.processor_time() / minutes / 60:.0%} of a core")
        faults = [outcome for outcome in outcomes if outcome.startswith("FAULT")]
        if "Traceback" in (log := (rig.folder / f"{soak.proxy.admin}.log").read_text()):
            faults.append(log)
    # The first minute fills the cache.
    memory, descriptors = zip(*readings[1:], strict=True)
    half = len(memory) // 2
    if max(memory[half:]) > max(memory[:half]) + MOST_GROWTH_MB:
        faults.append("memory grew")
    if max(descriptors[half:]) > max(descriptors[:half]) + MOST_MORE_DESCRIPTORS:
        faults.append("descriptors grew")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
