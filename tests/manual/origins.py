"""The sites that the manual's reader is assumed to have."""

from pathlib import Path

from scene.processes import program

_BLOG = Path(__file__).with_name("blog.py")


def blog(terminal, port=8000):
    """A stand-in for WordPress. `make sites` runs the real one."""
    terminal.run(f"python {_BLOG} --port {port} &")


def files(terminal, port=8000):
    """nginx, serving the folder that is returned."""
    folder = terminal.path("/srv/www/index.html").parent
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    temporary = " ".join(f"{kind}_temp_path /var/nginx ;" for kind in kinds)
    config = terminal.write(
        "/etc/origin.conf",
        f"""daemon off; master_process off; pid /run/origin.pid; events {{}}
        http {{ access_log off; {temporary}
            server {{ listen 127.0.0.1:{port}; root /srv/www; expires 1h; }} }}""",
    )
    terminal.run(f"{program('nginx')} -e stderr -c {config} &")
    return folder


def cache_status(terminal, path="/", options=""):
    return terminal.run(
        f"curl -sf -o /dev/null -w '%header{{cache-status}}' {options} 'http://127.0.0.1:8080{path}'"
    )


def becomes_a_hit(terminal, path="/", options=""):
    """The default policy's first lifetimes are short, so it may take a few requests."""
    return any("; hit" in cache_status(terminal, path, options) for _ in range(50))


def cached_blog(terminal):
    """The blog behind a running proxy, which has /news/1 in its cache."""
    blog(terminal)
    terminal.run("freshcache serve --origin http://127.0.0.1:8000 --max-staleness 5m")
    cache_status(terminal, "/news/1")


def until(terminal, command):
    """Repeat a command until it succeeds, for what a proxy does in the background."""
    return terminal.run(f"for _ in $(seq 300); do {command} && break; sleep 0.1; done; {command}")
