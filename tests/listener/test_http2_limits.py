"""Each limit on an HTTP/2 connection refuses clearly, is counted, and spares other clients."""

import socket
import struct

import pytest
from ngh2 import ErrorCode

from scene import CACHED, reply, until
from scene.http2 import (
    CONTINUATION,
    DATA,
    END_STREAM,
    HEADERS,
    PING,
    PRIORITY,
    RESET,
    SETTINGS,
    WINDOW,
    connect,
    fields,
    frame,
)
from scene.tls import Authority

GET = fields("GET", "/")
CALM = ErrorCode.ENHANCE_YOUR_CALM


async def refusals(proxy):
    samples = await proxy.samples()
    return {s.labels["reason"]: s.value for s in samples if "http2_refus" in s.name and s.value}


async def pass_time(scene, proxy, seconds):
    await proxy.enforce_timeouts()
    scene.clock.advance(seconds)
    await proxy.enforce_timeouts()


def opened(wire):
    return wire.head(fields("POST", "/"), end=False)


def cancelled(wire):
    return wire.head(GET) + frame(RESET, 0, wire.last, struct.pack(">I", 8))


def provoking(wire):
    """A body that is too long makes the server reset the stream."""
    opening = wire.head(fields("POST", "/", "Content-Length: 1"), end=False)
    return opening + frame(DATA, END_STREAM, wire.last, b"ab")


EXCESSES = {
    "streams": ("streams", lambda w: b"".join(opened(w) for _ in range(129))),
    "resets": ("resets", lambda w: b"".join(cancelled(w) for _ in range(51))),
    "malformed requests": ("resets", lambda w: b"".join(w.head(GET[1:]) for _ in range(51))),
    "a huge head": ("headers", lambda w: w.head([*GET, *[("x", "a" * 3000)] * 100])),
    "many fields": ("headers", lambda w: w.head([*GET, *[("x", "a")] * 2000])),
    "continuations": (
        "continuations",
        lambda w: frame(HEADERS, END_STREAM, 1) + frame(CONTINUATION, 0, 1) * 100,
    ),
    "pings": ("flood", lambda w: frame(PING, payload=bytes(8)) * 40_000),
    "settings": ("flood", lambda w: frame(SETTINGS) * 60_000),
    "windows": ("flood", lambda w: frame(WINDOW, 0, 0, struct.pack(">I", 1)) * 60_000),
    "priorities": ("flood", lambda w: frame(PRIORITY, 0, 1, bytes(5)) * 60_000),
    "unknown frames": ("flood", lambda w: frame(99, payload=bytes(1000)) * 1000),
    "empty data": ("flood", lambda w: opened(w) + frame(DATA, 0, 1) * 100_000),
    "data on stream 0": ("protocol", lambda w: frame(DATA, 0, 0, b"x")),
    "broken compression": ("protocol", lambda w: frame(HEADERS, 5, 1, b"\xff" * 20)),
}


@pytest.mark.parametrize("excess", EXCESSES)
async def test_an_excess_ends_the_connection(scene, excess):
    reason, frames = EXCESSES[excess]
    proxy = await scene.proxy("http2.resets = 50")
    wire, other = await connect(scene, proxy), await connect(scene, proxy)
    assert wire.settings[3] == 128
    wire.write(frames(wire))
    code, message = await wire.goaway()
    assert code != 0 if reason in ("streams", "protocol") else code == CALM
    assert message or reason in ("protocol", "flood")
    await until(lambda: wire.closed)
    assert (await refusals(proxy))[reason] == 1
    assert (await other.get()).text == "v1"


@pytest.mark.parametrize("frames", [cancelled, provoking])
async def test_resets_are_allowed_at_a_rate(scene, frames):
    proxy = await scene.proxy("http2.resets = 5")
    wire = await connect(scene, proxy)
    scene.origin.gate.clear()
    for _ in range(3):
        scene.clock.advance(10)
        wire.write(b"".join(frames(wire) for _ in range(5)))
        await wire.sync()
    assert not wire.goaways
    wire.write(frames(wire))
    assert await wire.goaway() == (CALM, "more than 5 resets in 10 seconds")


async def test_a_client_of_tiny_windows_is_no_flood(scene):
    scene.origin.answer = reply(bytes(300), CACHED)
    wire = await connect(scene, await scene.proxy(), window=1)
    stream = wire.send("GET", "/")
    for _ in range(300):
        wire.grant(stream, 1)
    assert (await wire.response()).body == bytes(300)


async def before_a_mute_origin(scene, config=""):
    """It never finishes a handshake, so nothing is sent on."""
    mute = scene.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    origin = f'origin = "https://127.0.0.1:{mute.getsockname()[1]}"\nlimits.connect_timeout = 60\n'
    trust = Authority(scene.folder).config(listener=False)
    return await connect(scene, await scene.proxy(origin + trust + config))


async def test_an_upload_gets_no_more_window_than_the_origin_takes(scene):
    wire = await before_a_mute_origin(scene)
    stream = wire.send("POST", "/", end=False)
    await wire.upload(stream, bytes(128 * 1024), end=False)
    await wire.sync()
    assert wire.settings[4] + wire.streams[stream].granted == 0
    wire.write(frame(DATA, 0, stream, b"x"))
    await until(lambda: wire.streams[stream].reset or wire.goaways)
    code = wire.streams[stream].reset or wire.goaways[0][1]
    assert code == ErrorCode.FLOW_CONTROL_ERROR


async def test_abandoned_uploads_give_the_connections_window_back(scene):
    wire = await before_a_mute_origin(scene, "http2.streams = 2")
    for _ in range(10):
        stream = wire.send("POST", "/", end=False)
        await wire.upload(stream, bytes(100_000), end=False)
        await wire.sync()
        wire.write(frame(RESET, 0, stream, bytes(4)))
    await wire.sync()
    assert not wire.goaways
    assert 65_535 + wire.streams[0].granted - 1_000_000 >= 2 * 128 * 1024


async def test_one_connection_too_many_is_told_so(scene):
    authority = Authority(scene.folder)
    proxy = await scene.proxy(f"{authority.config()}limits.connections = 1")
    proxy.tls = authority.trusting
    first, second = await connect(scene, proxy), await connect(scene, proxy)
    assert await second.goaway() == (CALM, "more than 1 connections are open")
    assert (await first.get()).status == 200
    assert await refusals(proxy) == {"connections": 1}


async def test_an_idle_connection_ends_though_it_pings(scene):
    proxy = await scene.proxy()
    wire = await connect(scene, proxy)
    await wire.get()
    for _ in range(2):
        await wire.sync()
        assert not wire.goaways
        await pass_time(scene, proxy, 40)
    await until(lambda: wire.closed)
    assert wire.goaways == [(1, 0, "idle")]
    assert await refusals(proxy) == {}


@pytest.mark.parametrize("first", [True, False])
async def test_a_head_must_come_in_time(scene, first):
    proxy = await scene.proxy()
    wire = await connect(scene, proxy)
    if not first:
        await wire.get()
        (session,) = proxy.worker.listener.connections
        await proxy.enforce_timeouts()
        wire.write(frame(HEADERS, END_STREAM, 3, b"\x82"))
        await until(lambda: session._heard)
    await pass_time(scene, proxy, 16)
    assert await wire.goaway() == (CALM, "the request's head took too long")
    assert await refusals(proxy) == {"timeout": 1}


async def test_stalled_streams_end_and_one_that_waits_for_the_origin_does_not(scene):
    proxy = await scene.proxy("limits.origin_timeout = 1000")
    wire = await connect(scene, proxy, window=100)
    scene.origin.answer = reply(bytes(1000), CACHED)
    await proxy.get()
    scene.origin.gate.clear()
    download, steady, waiting = (wire.send("GET", path) for path in ("/", "/", "/slow"))
    upload = wire.send("POST", "/", end=False)
    await until(lambda: len(scene.origin.tasks) == 2)
    for _ in range(3):
        wire.grant(steady, 10)
        await wire.sync()
        await pass_time(scene, proxy, 40)
    assert (await wire.response(download)).reset == ErrorCode.CANCEL
    assert (await wire.response(upload)).status == 408
    scene.origin.gate.set()
    for stream in (steady, waiting):
        wire.grant(stream, 1000)
        assert (await wire.response(stream)).complete
    assert await refusals(proxy) == {"timeout": 2}


@pytest.mark.parametrize("stall", ["window", "socket"])
async def test_a_connection_that_takes_nothing_is_cut(scene, stall):
    scene.origin.answer = reply(bytes(1_000_000), CACHED)
    proxy = await scene.proxy()
    await proxy.get()
    wire = await connect(scene, proxy, **{"total": 0} if stall == "window" else {})
    if stall == "socket":
        wire.writer.transport.pause_reading()
    for _ in range(30):
        wire.send("GET", "/")
    await until(lambda: proxy.worker.listener.counts.http2_streams == 30)

    async def is_cut():
        await pass_time(scene, proxy, 80)
        return not proxy.worker.listener.connections

    await until(is_cut, 5)
    assert await refusals(proxy) == {"timeout": 1}


async def test_an_upload_that_is_answered_early_is_told_to_stop(scene):
    proxy = await scene.proxy()
    wire = await connect(scene, proxy)
    stream = wire.send("POST", "/", "Expect: nothing", end=False)
    await wire.upload(stream, bytes(300_000), end=False)
    response = await wire.response()
    await pass_time(scene, proxy, 3)
    await wire.sync()
    assert (response.status, response.complete, response.reset) == (417, True, ErrorCode.NO_ERROR)
