"""A page that is wrong fails."""

import pytest

from manual.reader import Reader
from manual.terminal import Terminal
from scene.processes import listening


def page(*blocks):
    return "\n\n".join(f"```{block}\n```" for block in blocks)


@pytest.mark.parametrize(
    "markdown",
    [
        page("ruby\nputs 1"),
        page("\nls"),
        page("console\n$ ls"),
        page("text\nthe output of nothing"),
        page("csv\n# unused.csv\na,b", "sh\ncat other.csv"),
        "Run:\n\n    ls\n",
        "- In a list:\n\n  ~~~ruby\n  puts 1\n  ~~~\n",
    ],
)
def test_a_block_that_nothing_would_run_is_found(markdown):
    assert len(Reader(markdown).unhandled()) == 1


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (["sh\nfalse\ntrue"], "exited with 1"),
        (["sh\nfalse | cat"], "exited with 1"),
        (["sh\nfalse && true"], "exited with 1"),
        (["sh\nfor n in 1; do"], "cannot parse"),
        (["sh\nfalse &"], "did not start"),
        (["sh\necho 12 hits", "text\n2 hits"], "the page shows"),
        (["sh\necho a; echo b", "text\nb\na"], "the page shows"),
        (["sh\necho a", "sh\necho b", "text\na"], "the page shows"),
        (["python\n# unused.py\n1 / 0"], "ZeroDivisionError"),
        (['toml\nmax_stalenes = "5m"'], "unknown key"),
        (["nginx\nlocation / { proxy_pas x; }"], "unknown directive"),
        (
            ["sh\n# not run, or it would succeed\ntrue curl https://elsewhere.invalid/"],
            "not on loopback",
        ),
    ],
)
def test_a_wrong_block_fails(blocks, message):
    with Terminal() as terminal, pytest.raises(AssertionError, match=message):
        Reader(page(*blocks)).follow(terminal)


def test_commands_share_their_state_and_servers_end_with_the_page():
    markdown = page(
        "csv\n# site/a.csv\nhttp://127.0.0.1:8000/",
        "sh\ncd site\nNAME=a.csv\npython -m http.server 0 --help \\\n  > /dev/null\n"
        'python -c \'import http.server as s, sys; s.HTTPServer(("127.0.0.1", int(sys.argv[2])),'
        " s.SimpleHTTPRequestHandler).serve_forever()' --port 8000 &\n"
        "curl -s http://127.0.0.1:8000/$NAME",
        "text\nhttp://…:8000/",
    )
    with Terminal() as terminal:
        Reader(markdown).follow(terminal)
        assert listening(port := terminal.port(8000)) and port != 8000
    assert not listening(port)
