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
