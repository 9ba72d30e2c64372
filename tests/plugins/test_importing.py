"""`file.py:Class` and `module:Class`, and the modules beside them."""

import sys

import pytest

from freshcache.errors import InputError
from freshcache.plugins import load_policy, parse_spec
from freshcache.testing import simulate

USER = "{}\nclass Mine(Policy):\n    seconds = SECONDS"


@pytest.mark.parametrize("line", ["from beside import SECONDS", "from .beside import SECONDS"])
def test_each_file_gets_its_own_sibling_as_it_is_now(write, line):
    for folder, seconds in (("a", 1), ("b", 2), ("a", 3)):
        write(f"SECONDS = {seconds}", f"{folder}/beside.py")
        write(USER.format(line), f"{folder}/mine.py")
        assert load_policy(f"{folder}/mine.py:Mine").cls.seconds == seconds


def test_a_method_may_import_a_sibling_and_none_hides_a_library(write):
    write("SECONDS = 1", "a/late.py")
    write("raise SystemExit", "a/colorsys.py")
    write(
        """
        import colorsys
        class Mine(Policy):
            def lifetime(self, item):
                import late
                return Lifetime(late.SECONDS)
        """,
        "a/mine.py",
    )
    assert simulate("a/mine.py:Mine", [(t, "get", "a", 1) for t in (0, 0.5, 2)]).hits == 1


def test_a_module_is_found_installed_or_in_the_folder(write):
    assert load_policy("freshcache.policies.ttl:Ttl:ttl=2m").options.ttl == 120
    write("SECONDS = 7", "shop/settings.py")
    write(USER.format("from .settings import SECONDS"), "shop/caching.py")
    write(USER.format("SECONDS = 8"), "single.py")
    assert load_policy("shop.caching:Mine").cls.seconds == 7
    assert load_policy({"name": "single:Mine"}).cls.seconds == 8
    assert parse_spec("ttl:TTL=5") == {"name": "ttl", "ttl": "5"}


@pytest.mark.parametrize(
    ("source", "spec", "message"),
    [
        ("", "absent.module:Mine", "no module 'absent.module' is installed"),
        ("", "ttl:TTL", "should read option=value"),
        ("", "ttl:60", "should read option=value"),
        ("", "mine.Mine", "did you mean 'mine:Mine'?"),
        ("class Mine(Policy): ...", "mine:Nine", "has no class 'Nine'; did you mean 'Mine'?"),
        ("def Mine(): ...", "mine.py:Mine", "is not a class"),
        ("import absent", "mine.py:Mine", "(mine.py, line 2): ModuleNotFoundError"),
        ("\n1 / 0", "mine:Mine", "(mine.py, line 2): ZeroDivisionError"),
        ("x = 1\ndef broken(:", "mine.py:Mine", "(mine.py, line 3): SyntaxError"),
    ],
)
def test_what_cannot_be_loaded_says_why(write, source, spec, message):
    write(source)
    with pytest.raises(InputError) as caught:
        load_policy(spec)
    assert message in str(caught.value)


def test_the_application_keeps_its_own_modules(write):
    sys.path.insert(0, "")
    write("SECONDS = 1", "application/__init__.py")
    write(USER.format("from application import SECONDS"))
    load_policy("mine.py:Mine")
    application = sys.modules["application"]
    load_policy("mine.py:Mine")
    assert sys.modules["application"] is application
