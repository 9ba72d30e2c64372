import pytest
from click.testing import CliRunner

from freshcache import Costs
from freshcache.cli import main
from freshcache.config.load import Source

ORIGIN = 'origin = "http://127.0.0.1:9000"\n'
FULL = (
    ORIGIN
    + """# café
max_staleness = "5m"
capacity = "64MB"
[policy]
name = "ttl"
ttl = "2m"
[costs]
preset = "paper"
stale = 2
[[routes]]
path = "/api"
policy = {ttl = 5}
[[routes]]
host = "static.test"
max_staleness = false
"""
)


def written(tmp_path, content):
    file = tmp_path / "freshcache.toml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return file


def test_routes_inherit_what_they_do_not_set(tmp_path):
    api, static, default = (rules for _, rules in Source(written(tmp_path, FULL)).load({}).routes)
    assert [rules.policy.options.ttl for rules in (api, static, default)] == [5, 120, 120]
    assert [rules.max_staleness for rules in (api, static, default)] == [300, None, 300]
    assert api.costs == Costs(1, 0.05, 0.1, 2)


def test_flags_beat_variables_which_beat_the_file(tmp_path):
    environ = {
        "FRESHCACHE_MAX_STALENESS": "7",
        "FRESHCACHE_CAPACITY": "1GiB",
        "FRESHCACHE_POLICY__SWR": "3",
        "FRESHCACHE_COSTS__STALE": "2.5",
        "FRESHCACHE_PORT": "x",
    }
    settings = Source(written(tmp_path, FULL), {"max_staleness": "9", "origin": None}).load(environ)
    assert (settings.config.max_staleness, settings.config.capacity) == (9, 2**30)
    assert settings.config.costs == Costs(1, 0.05, 0.1, 2.5)
    assert dict(settings.routes[-1][1].policy.options) == {"ttl": 120, "swr": 3}


@pytest.mark.parametrize(
    "saved",
    [
        FULL.encode("utf-8-sig"),
        FULL.encode("utf-16"),
        FULL.encode("utf-16-be"),
        FULL.encode("cp1252"),
        FULL.replace("\n", "\r\n"),
        FULL.replace("\n", "\r"),
        FULL.replace("max_staleness", "Max-Staleness")
        .replace("[policy]", "[POLICY]")
        .replace("paper", "Paper")
        .replace("MB", " mb"),
    ],
    ids=range(7),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert Source(written(tmp_path, saved)).load({}) == Source(written(tmp_path, FULL)).load({})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "origin: required"),
        ('origin = "example.test"', "origin: 'example.test' is not a URL"),
        ('origin = "http://a.test/shop"', "has a path"),
        ("origin = “http://a.test”", "use straight quotes"),
        (ORIGIN + "max_stalenes = 5", "max_stalenes: unknown key; did you mean 'max_staleness'?"),
        (ORIGIN + 'max_staleness = "soon"', "max_staleness: 'soon' is not a duration"),
        (ORIGIN + '[policy]\nname = "plap"', "policy: unknown name 'plap'; did you mean 'palap'?"),
        (ORIGIN + '[policy]\nname = "ttl"\ntl = 5', "policy.tl: unknown key; did you mean 'ttl'?"),
        (
            ORIGIN + '[[routes]]\npath = "/a"\n[[routes]]\nkey.cookie = []',
            "routes[2].key.cookie: unknown key; did you mean 'cookies'?",
        ),
        (ORIGIN + "limits.variants = 0", "limits.variants: must be above 0"),
        (ORIGIN + "costs.stale = -1", "the cost 'stale' must be a number"),
        (ORIGIN + 'admin = "0.0.0.0:8081"', "set `token` too"),
        (ORIGIN + 'policy = "mine.py:Mine"', "there is no file"),
        (ORIGIN + 'tls = {cert = "a", key = "b"}', "tls.cert: there is no file"),
        (ORIGIN.encode() + b'[[routes]]\npath = "/caf\xe9"', "line 3 is not UTF-8"),
    ],
)
def test_check_names_the_key_at_fault(tmp_path, content, message):
    result = CliRunner().invoke(main, ["check", str(written(tmp_path, content))])
    assert result.exit_code == 1 and message in result.output


def test_check_shows_routes_and_loads_plugins_beside_the_file(tmp_path):
    (tmp_path / "mine.py").write_text("import freshcache\nclass Mine(freshcache.Policy): ...")
    result = CliRunner().invoke(
        main, ["check", str(written(tmp_path, ORIGIN + 'policy = "mine.py:Mine"'))]
    )
    assert result.exit_code == 0 and "mine.py:Mine" in result.output


def test_policies_are_listed_with_their_options():
    assert "swr (0): How much longer" in CliRunner().invoke(main, ["policies"]).output
