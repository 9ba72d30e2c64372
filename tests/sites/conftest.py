import pytest

from .apps.mediawiki import MediaWiki
from .apps.nextjs import NextJs
from .apps.wagtail import Wagtail
from .apps.wordpress import WordPress

# These take minutes, so they run only when their files are named, as `make sites` does.
collect_ignore_glob = ["test_*.py"]


def _started_once(application):
    @pytest.fixture(scope="session", name=application.__name__.lower())
    def fixture():
        with application() as site:
            yield site

    return fixture


wordpress, mediawiki, wagtail, nextjs = map(_started_once, (WordPress, MediaWiki, Wagtail, NextJs))


@pytest.fixture(params=["wordpress", "mediawiki", "wagtail", "nextjs"])
def site(request):
    return request.getfixturevalue(request.param)


def pytest_terminal_summary(terminalreporter):
    """Print what the tests have measured: the figures in docs/site-results.md."""
    for outcome in ("passed", "failed"):
        for report in terminalreporter.getreports(outcome):
            for name, value in report.user_properties:
                if name == "figures":
                    terminalreporter.write_line(f"{report.head_line}: {value}")
