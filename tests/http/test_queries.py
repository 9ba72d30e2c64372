"""QUERY, and POST requests that only ask."""

import asyncio
import json

import pytest

from scene import CACHED, chunk, reply, until

JSON = "Content-Type: application/json"
GRAPHQL = 'cache_post = "graphql"\nmax_staleness = "1h"\npolicy = "ttl:ttl=60,swr=600"\n'


def document(text, **more):
    return json.dumps({"query": text, **more}).encode()


async def ask(proxy, body=None, *headers, target="/api", method="POST"):
    return await proxy.request(method, target, JSON, *headers, body=body or document("{ a }"))


@pytest.mark.parametrize(
    ("method", "config"),
    [("QUERY", ""), ("POST", 'cache_post = "GraphQL"'), ("POST", 'cache_post = "all"')],
)
async def test_a_query_is_cached_by_its_body(scene, method, config):
    scene.origin.answer = lambda seen: reply(seen.method.encode() + seen.body, CACHED)
    proxy = await scene.proxy(config)
    for hit in (False, True):
        assert (await proxy.get("/api")).body == b"GET"
        for body in (
            document("{ a }"),
            document("query Q($b: ID) { b }", variables={"b": "mutation"}),
        ):
            response = await ask(proxy, body, method=method)
            assert (response.body, response.hit) == (method.encode() + body, hit)
    assert scene.origin.count == 3 and await proxy.metric("queries_total") == 4
    key = next(entry.key for entry in proxy.worker.engine.entries() if "#" in entry.key)
    assert {(await proxy.get(key.removeprefix("site.test"))).status for _ in range(2)} == {400}


async def test_a_post_is_not_cached_unless_its_route_says_so(scene):
    proxy = await scene.proxy()
    assert [(await ask(proxy)).body for _ in range(2)] == [b"v1", b"v2"]


@pytest.mark.parametrize(
    ("body", "target"),
    [
        (document("mutation { buy }"), "/api"),
        (document("query A { a } ,mutation B { buy }", operationName="B"), "/api"),
        (b'{"query": "\\u006dutation { buy }"}', "/api"),
        (b'{"query": "mutation { buy }", "query": "{ a }"}', "/api"),
        (b'{"query": "{ a }", "Query": "mutation { buy }"}', "/api"),
        (b'[{"query": "{ a }"}, {"query": "mutation { buy }"}]', "/api"),
        (document("{ a }", extensions={"persistedQuery": {"sha256Hash": "0"}}), "/api"),
        (document("{ a }"), "/api?%71uery=mutation%7Bbuy%7D"),
        (document("{ a }" + " " * 70_000), "/api"),
        (b"[" * 50_000, "/api"),
    ],
    ids=range(10),
)
async def test_what_may_be_a_mutation_reaches_the_origin_once_each_time(scene, body, target):
    proxy = await scene.proxy(GRAPHQL)
    await asyncio.gather(*(ask(proxy, body, target=target) for _ in range(2)))
    await ask(proxy, body, target=target)
    scene.origin.answer = None
    assert (await ask(proxy, body, target=target)).status == 502
    assert [seen.body for seen in scene.origin.seen] == [body] * 4


@pytest.mark.parametrize("how", ["mutation", "purge", "path", "prefix", "notify"])
async def test_what_is_done_to_a_url_is_done_to_its_queries(scene, how):
    proxy = await scene.proxy('cache_post = "graphql"')
    await ask(proxy)
    scene.origin.gate.clear()
    under_way = asyncio.ensure_future(ask(proxy, document("{ b }")))
    await proxy.waiting(2)
    await until(lambda: scene.origin.count == 2)
    held, scene.origin.gate = scene.origin.gate, asyncio.Event()
    scene.origin.gate.set()
    await {
        "mutation": lambda: ask(proxy, document("mutation { buy }")),
        "purge": lambda: proxy.request("PURGE", "/api"),
        "path": lambda: proxy.purge(urls=["/api"]),
        "prefix": lambda: proxy.purge(prefixes=["/ap"]),
        "notify": lambda: proxy.notify("/api"),
    }[how]()
    held.set()
    await under_way
    assert not (await ask(proxy)).hit and not (await ask(proxy, document("{ b }"))).hit


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        ("Authorization: Bearer a", reply("mine")),
        ("Cookie: session=1", reply("mine")),
        ("X: y", reply("mine", "Cache-Control: private")),
        ("X: y", reply("mine", "Set-Cookie: a=1")),
        ("X: y", reply('{"errors": []}')),
        ("X: y", reply("gone", CACHED, status=404)),
    ],
)
async def test_the_sharing_rules_hold_and_errors_are_not_kept(scene, sent, answer):
    scene.origin.answer = answer
    proxy = await scene.proxy(GRAPHQL)
    for headers in ([sent], [sent], []):
        assert not (await ask(proxy, None, *headers)).hit
    assert scene.origin.count == 3


async def test_only_a_client_repeats_a_query_and_a_post_gets_no_conditions(scene):
    scene.origin.answer = reply("data", 'ETag: "a"')
    proxy = await scene.proxy(GRAPHQL)
    await ask(proxy)
    scene.clock.advance(61)
    await proxy.settle()
    assert scene.origin.count == 1 and not (await ask(proxy)).hit
    assert (scene.origin.seen[1].body, scene.origin.seen[1]["If-None-Match"]) == (
        document("{ a }"),
        None,
    )


async def test_simultaneous_queries_share_one_fetch_however_their_bodies_are_framed(scene):
    proxy, body = await scene.proxy(GRAPHQL), document("{ a }")
    scene.origin.gate.clear()
    start = f"POST /api HTTP/1.1\r\nHost: site.test\r\n{JSON}\r\nConnection: close\r\n"
    start += "Transfer-Encoding: chunked\r\n\r\n"
    chunked = asyncio.ensure_future(
        proxy.raw(start.encode() + chunk(body[:3]) + chunk(body[3:]) + chunk(b""))
    )
    await proxy.waiting(1)
    sized = asyncio.ensure_future(ask(proxy))
    await proxy.waiting(2)
    scene.origin.gate.set()
    assert (await chunked).endswith(b"v1") and (await sized).body == b"v1"
    assert [seen.body for seen in scene.origin.seen] == [body]
