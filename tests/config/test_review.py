"""`check` and `serve` warn of what is valid and surely wrong, and errors speak TOML."""

import itertools
import re

import pytest
from click.testing import CliRunner

from freshcache.cli import main
from freshcache.config import presets
from freshcache.config.load import Draft, Source
from freshcache.routing import Coverage
from scene.processes import ROOT

ORIGIN = 'origin = "http://127.0.0.1:9000"\n'


@pytest.fixture
def check(tmp_path):
    def check(text, *flags):
        """` | ` stands for a new line."""
        text = text if text.startswith("origin =") else ORIGIN + text
        (tmp_path / "f.toml").write_text(text.replace(" | ", "\n"))
        return CliRunner().invoke(main, ["check", str(tmp_path / "f.toml"), *flags])

    return check


def routes(*each):
    tables = [re.fullmatch(r"([^/]*?)(/.*|\*\.css)?", text).groups() for text in each]
    return "".join(
        f"[[routes]]\nname = '{n}'\nhost = '{host or '*'}'\npath = '{path or '/'}'\n"
        for n, (host, path) in enumerate(tables)
    )


WARNINGS = [
    (routes("/", "/api/"), "route 2 (/api/) never matches, because route 1 (/)"),
    (routes("/x", "/api", "/api-docs"), "route 3 (/api-docs) never matches, because route 2"),
    (routes("*.a.test", "www.a.test/shop"), "route 2 (www.a.test/shop) never"),
    (routes("a.test", "A.test:8080"), "route 2 (a.test:8080/) never"),
    (routes("*.css", "/static/*.css"), "route 2 (/static/*.css) never"),
    (routes("/*", "*.css"), "route 2 (*.css) never"),
    (routes("/caf%C3%A9", "/café/menu"), "route 2 (/café/menu) never"),
    (routes("a.test:443"), 'write "a.test"'),
    (routes(".a.test"), 'write "*.a.test"'),
    (routes("a.test, b.test"), "one host for each route"),
    (routes("bücher.test"), "xn--"),
    (routes("/search?q="), "acts as '/search', because a path has no query string"),
    (routes("/api/.*"), "not read as a regular expression"),
    (routes("/(en|de)/"), "not read as a regular expression"),
    (routes("/users/{id}/"), "{id} in '/users/{id}/' is no placeholder"),
    (routes("/app#/home"), "what follows #"),
    ('bypass_paths = ["/a, /b"]', "is read as one path"),
    ('bypass_paths = ["*?preview"]', "never matches"),
    ('preset = "wordpress" | [[routes]] | path = "/wp-json/" | max_staleness = 5', "bypass_paths"),
    ("[[routes]] | bypass = true | max_staleness = 5", "has no effect: bypass = true"),
    ('policy = "adaptive:target_outdated=1%"', "goal target_outdated needs max_staleness"),
    ("[[routes]] | policy.origin_budget = 5", "routes[1].policy: the goal origin_budget needs"),
    ('policy = "ttl:ttl=5"', "ttl needs max_staleness"),
    ('policy = "ttl:ttl=1h" | max_staleness = 60', "is cut to max_staleness"),
    ("policy.target_outdated = 0.5 | max_staleness = 60", 'did you mean "0.5%"'),
    ("capacity = 256", 'capacity: 256 bytes will hold hardly a page; did you mean "256MB"?'),
    ('capacity = "2"', 'did you mean "2GB"?'),
    ('capacity = "1MB" | workers = 16', "62,500 for each of 16 workers"),
    ("limits.object_size = 16", 'did you mean "16MiB"?'),
    ('limits.object_size = "1GB"', "cannot be stored"),
    ('disk = {path = "d", capacity = "8MB"}', "less than one large body"),
    ("limits.origin_timeout = 30000", 'write "30000ms"'),
    ("[[routes]] | max_staleness = 300000", "routes[1].max_staleness: 300000 is in seconds"),
    ("workers = true", "true is read as 1"),
    ("workers = 4 | max_items = 2", "fewer than the workers"),
    ("limits.refreshes = 500", "among limits.origin_requests"),
    ('origin = "http://localhost:8080"', "freshcache's own `listen` address"),
    ('origin = "unix:/run/a" | listen = "unix:/run/a"', "freshcache's own `listen` address"),
    ('backup = "http://127.0.0.1:9000"', "is in `origin` too"),
    ('key.ignore_params = ["utm_source, gclid"]', "matches nothing"),
    ('key.bypass_cookies = ["session="]', "matches nothing"),
    ('key.cookies = ["lang_*"]', "no wildcard here"),
    ('key = {keep_params = ["page"], ignore_params = ["p*"]}', "ignored all the same"),
    ('token = "${TOKEN}"', "variables are not expanded"),
    ('state_dir = "~/state"', "neither ~ nor a variable"),
    ('listen = "unix:/run/a" | socket_mode = 0o660', "with 432 not even its owner"),
    ('listen = "0.0.0.0:80" | purge_from = "0.0.0.0/0"', "any client may empty the cache"),
    ('origin_ca = "f.toml"', "no origin starts with https"),
    ('headers.browser_cache_control = "max-age=5"', "no effect without max_staleness"),
]


@pytest.mark.parametrize(("text", "warning"), WARNINGS, ids=[each for _, each in WARNINGS])
def test_check_warns(check, text, warning):
    result = check(text)
    assert result.exit_code == 0 and "is valid, with 1 warning" in result.stdout
    assert result.stderr.startswith("Warning: ") and warning in result.stderr


@pytest.mark.parametrize(
    "text",
    [
        *(f'preset = "{name}"' for name in presets.NAMES),
        routes("/api/", "/"),
        routes("/api/", "/api"),
        routes("a.test", "/api/", "b.test"),
        routes("*.a.test", "a.test", "[::1]:8080"),
        routes("a.test:8080", "a.test"),
        routes("/static/*.css", "/static/", "*.css", "/index.*", "/.*", "/wiki/Special:Search"),
        "policy.target_outdated = 0.01 | [[routes]] | path = '/a' | max_staleness = 86400",
        "capacity = 268435456 | limits.idle_timeout = 3600 | overhear_size = 0",
        'origin = "http://app:8080" | listen = "0.0.0.0:8080"',
        'key.bypass_params = ["action=edit"]',
        "[[routes]] | bypass = true | max_staleness = false",
        (ROOT / "examples/blog/freshcache.toml").read_text(),
    ],
    ids=itertools.count(),
)
def test_a_sound_config_gets_no_warning(check, text):
    result = check(text, "--strict")
    assert (result.exit_code, result.stderr) == (0, "")


def test_a_route_is_called_hidden_just_when_no_url_reaches_it():
    patterns = ["/", "/a", "/a/", "/ab", "/a*", "/*b", "*b", "*/a", "/a/*/b", "*", "/*/", "*a*"]
    tails = ("".join(p) for n in range(6) for p in itertools.product("ab/x", repeat=n))
    urls = [f"/{tail}".encode() for tail in tails]
    for pair in itertools.permutations(patterns, 2):
        data = {"origin": "http://a.test", "routes": [{"path": path} for path in pair]}
        settings = Draft(data, ".", ".").resolve()
        first, second = (Coverage(route) for route, _ in settings.routes[:2])
        reached = any(second.matches(b"a", url) and not first.matches(b"a", url) for url in urls)
        assert bool(settings.flaws()) != reached, pair


def test_strict_fails_on_a_warning(check):
    assert check("capacity = 256", "--strict").exit_code == 1


def test_a_misspelt_variable_is_named(caplog):
    environ = {"FRESHCACHE_MAX_STALENES": "5", "FRESHCACHE_PORT": "1", "FRESHCACHE_ADMIN_PORT": "1"}
    Source(flags={"origin": "http://a.test"}).load(environ)
    (message,) = caplog.messages
    assert message.endswith("did you mean FRESHCACHE_MAX_STALENESS?")


async def test_serve_starts_and_reloads_with_the_same_warnings(scene, caplog):
    proxy = await scene.proxy('[[routes]]\nhost = "https://a.test"')
    assert (await proxy.get()).status == 200 and "it has a scheme" in caplog.text
    assert (await proxy.reload(routes("/", "/api/")))[0] == 200
    assert "route 2 (/api/) never matches" in caplog.text


ERRORS = [
    ('[[routes]] | host = "https://a.test/"', 'it has a scheme; write host = "a.test"'),
    ('[[routes]] | host = "a.test/shop"', 'write host = "a.test" and path = "/shop"'),
    ('[routes] | path = "/a"', "routes: write [[routes]]"),
    ('[routes.api] | path = "/a"', "routes: write [[routes]]"),
    ('[routes] | path = "/a" | [routes] | path = "/b"', "write [[routes]]"),
    ('routes = ["/a"]', "routes[1]: write [[routes]]"),
    ("[[key]] | sort_params = true", "key: must be one table; write [key]"),
    ("[[routes]] | health = 5", "routes[1].health: must be one table; write [routes.health]"),
    ('[[policy]] | name = "lru"', "one table, in single brackets"),
    ('ignore_params = ["a"]', "it belongs under [key]"),
    ('[[routes]] | cookies = ["a"]', "it belongs under [routes.key]"),
    ('[[routes]] | capacity = "1GB"', "move it above the first [table]"),
    ('[policy] | name = "lru" | max_staleness = 5', "move it above [policy]"),
    ("[disk] | capacity = 5000000", "disk.path: required"),
    ("workers = 1.5", "workers: must be a whole number"),
    ("workers = 999", "workers: must be at most 256"),
    ('bypass = "maybe"', "bypass: must be true or false"),
    ("key.cookies = 5", "must be a list in square brackets, not a number"),
    ("key.cookies = [5]", "key.cookies[1]: must be text in quotes, not a number"),
    ("token = 12345", "token: must be text in quotes, not a number"),
    ('token = ""', "token: must not be empty"),
    ("state_dir = 5", "state_dir: must be a path in quotes"),
    ('cache_post = "yes"', 'must be false, "graphql" or "all"'),
    ('purge_from = ["office"]', "purge_from[1]: must be an address or a network"),
    ('trusted_proxies = ["10.0.0.1/8"]', "must be an address or a network"),
    ('[[routes]] | path = "api"', "routes[1].path: must start with / or *"),
    ('origin_host = "http://a.test"', "without a scheme"),
    ("max_staleness = true", "must say how long"),
    ("capacity = 256MB", 'put the value in quotes, as in capacity = "..."'),
    ("origin = http://a.test", "put the value in quotes"),
    ("bypass = True", "write true or false"),
    ("capacity: 5", "this file is TOML, not YAML"),
    ("max_items = 10,000", "without commas"),
    ("bypass_paths = [/a]", "put each value in quotes"),
    ('bypass_paths = "/a", "/b"', "put a list in brackets"),
    (r'ignore_changes = ["\d+ms"]', "'single quotes'"),
    ("capacity =\xa05", "no-break"),
    ("```", "delete the lines"),
    ('policy = "ttl:swr=soon"', "2h or 7d (in ttl)"),
    ("workers = 1 | workers = 2", "set twice"),
]


@pytest.mark.parametrize(("text", "error"), ERRORS, ids=[each for _, each in ERRORS])
def test_errors_speak_toml(check, text, error):
    result = check(text)
    assert result.exit_code == 1 and error in result.stderr
    assert not re.search(
        "Input should|tuple|dictionary|instance of|12345", result.stderr.split("f.toml")[1]
    )
