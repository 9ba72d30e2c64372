"""For each language of configuration, the real program that judges a block of it."""

import re
import tomllib

from scene.processes import program


def toml(terminal, text, path=None):
    """Lines to paste into a config get an origin. A warning fails too."""
    if path is None:
        whole = "origin" in tomllib.loads(text)
        path = terminal.write(
            "checked.toml", 'origin = "http://127.0.0.1:9000"\n' * (not whole) + text
        )
    output = terminal.run(f"freshcache check {path}")
    assert "is valid" in output and "warning" not in output.lower(), output


def json(terminal, text):
    terminal.run(f"python -m json.tool {terminal.write('checked.json', text)}")


def nginx(terminal, text):
    """A fragment is put where its directives belong."""
    if re.search(r"^(location|proxy_pass)\b", text, re.MULTILINE):
        text = f"server {{ listen 127.0.0.1:80;\n{text}\n}}"
    if not re.search(r"^http\b", text, re.MULTILINE):
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        temporary = "".join(f"{kind}_temp_path /var/nginx;" for kind in kinds)
        log = "" if re.search(r"^access_log\b", text, re.MULTILINE) else "access_log off;"
        text = f"http {{ {log} {temporary.replace(';', '; ')}\n{text}\n}}"
    file = terminal.write("checked.nginx", f"pid /run/nginx.pid; events {{}}\n{text}")
    terminal.run(f"{program('nginx')} -t -e stderr -p {file.parent} -c {file}")


def apache(terminal, text):
    start = (
        "LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so\n"
        "ServerName localhost\nErrorLog /dev/stderr\nDefine APACHE_LOG_DIR /var/log\n"
    )
    file = terminal.write("checked.apache", start + text)
    terminal.run(f"{program('apache2')} -t -d {file.parent} -f {file}")


def haproxy(terminal, text):
    terminal.run(f"{program('haproxy')} -c -f {terminal.write('checked.cfg', text)}")


def caddy(terminal, text):
    file = terminal.write("Caddyfile", text)
    terminal.run(f"{program('caddy')} adapt --adapter caddyfile --config {file}")


def prometheus(terminal, text):
    file = terminal.write("checked.yml", text)
    terminal.run(f"{program('promtool')} check config --syntax-only {file}")


CHECKS = {
    "toml": toml,
    "json": json,
    "nginx": nginx,
    "apache": apache,
    "haproxy": haproxy,
    "caddyfile": caddy,
    "yaml": prometheus,
}
