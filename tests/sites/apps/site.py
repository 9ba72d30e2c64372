"""What the applications share: a folder, processes, a clock, and nginx in front."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

from scene.processes import free_port, listening

FILES = Path(__file__).with_name("files")
PASSWORD = "correct-horse-battery"
ARTICLES = 10
PROSE = " ".join(
    f"Paragraph {n} says that a page of ordinary length compresses well." for n in range(40)
)


def installed(pattern):
    """A file from a Debian package."""
    found = sorted(Path("/").glob(pattern.lstrip("/")))
    if not found:
        raise FileNotFoundError(f"{pattern} is missing: `make sites` installs it")
    return found[-1]


def article(number, edition):
    """An article's text. Its first word tells a reader which edition it got."""
    return f"article{number}edition{edition} {PROSE}"


class Clock:
    """Real time plus what a test has skipped. The application follows it through libfaketime, so
    its `Date`, `Last-Modified` and tokens agree with a proxy that is given this clock."""

    def __init__(self, file):
        self.file, self.skipped = file, 0.0
        self.epoch = time.time() - time.monotonic()
        self.advance(0)

    def __call__(self):
        return self.epoch + time.monotonic() + self.skipped

    def advance(self, seconds):
        self.skipped += seconds
        draft = self.file.with_suffix(".new")
        draft.write_text(f"+{self.skipped:.3f}\n")
        draft.replace(self.file)

    @property
    def environment(self):
        return {
            "LD_PRELOAD": str(installed("/usr/lib/*/faketime/libfaketimeMT.so.1")),
            "FAKETIME_TIMESTAMP_FILE": str(self.file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            # With that fix, Python threads spin for seconds as they wait for each other.
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "NO_FAKE_STAT": "1",
        }


class Site:
    """`url` is the address that the public uses. If it is https, the proxy in front ends TLS and
    says so in `X-Forwarded-Proto`. The user `editor` logs in with PASSWORD.

    A subclass has `preset`, `pages` (the articles' paths first), `harmless_cookies` (which it leaves
    with anonymous readers), `editor_mark` (text that only an editor gets on an article), `start`,
    `log_in` and `edit`.
    """

    sends_purges = True

    def __init__(self, url="http://site.test", port=None):
        self.url, self.host = url, urlsplit(url).netloc
        self.port = port or free_port()
        self.origin = f"http://127.0.0.1:{self.port}"
        self.editions = [0] * ARTICLES

    def __enter__(self):
        with contextlib.ExitStack() as self.stack:
            temporary = tempfile.TemporaryDirectory(prefix=f"{self.preset}-")
            self.folder = Path(self.stack.enter_context(temporary))
            self.access_log = self.folder / "access.log"
            self.clock = Clock(self.folder / "clock")
            self.purge_at()
            self.start()
            self.stack = self.stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stack.close()

    def purge_at(self, *caches):
        """From now on, send purges to these `host:port` addresses."""
        (self.folder / "caches").write_text("\n".join(caches))

    def requests(self):
        """The method and target of each request that nginx has answered."""
        lines = self.access_log.read_text().splitlines()
        return [tuple(line.split('"')[1].split()[:2]) for line in lines]

    def next_edition(self, number):
        self.editions[number] += 1
        return article(number, self.editions[number])

    def _options(self, env):
        ours = {"SITE_FOLDER": str(self.folder), "SITE_URL": self.url, "SITE_PASSWORD": PASSWORD}
        # A proxy from the environment would carry the purges off this machine.
        inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        return {
            "cwd": self.folder,
            "env": inherited | ours | (env or {}),
            "stderr": subprocess.STDOUT,
        }

    def run(self, *command, env=None, input=""):
        done = subprocess.run(
            list(map(str, command)),
            input=input,
            text=True,
            stdout=subprocess.PIPE,
            timeout=300,
            **self._options(env),
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    def spawn(self, port, *command, env=None):
        """Start a server, and wait until it listens."""
        file = self.folder / f"{Path(command[0]).name}.log"
        command = "setpriv", "--pdeathsig", "TERM", *command  # it ends even if we are killed
        with file.open("ab") as log:
            child = subprocess.Popen(
                list(map(str, command)), stdout=log, process_group=0, **self._options(env)
            )
        self.stack.callback(_stop, child)
        deadline = time.monotonic() + 90
        while not listening(port):
            assert child.poll() is None and time.monotonic() < deadline, file.read_text()
            time.sleep(0.05)

    def nginx(self, server):
        """Debian's defaults: `gzip on`, which leaves out all but HTML and any request with `Via`."""
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        temporary = "".join(f"{kind}_temp_path {self.folder}/nginx;" for kind in kinds)
        kept = "".join(f"env {name};" for name in self.clock.environment)
        config = self.folder / "nginx.conf"
        config.write_text(f"""
            daemon off; master_process off; pid {self.folder}/nginx.pid; {kept} events {{}}
            http {{
                include /etc/nginx/mime.types; gzip on; access_log {self.access_log}; {temporary}
                map $http_x_forwarded_proto $secure {{ https on; }}
                server {{ listen 127.0.0.1:{self.port}; {server} }}
            }}
        """)
        nginx = shutil.which("nginx") or installed("/usr/sbin/nginx")
        self.spawn(self.port, nginx, "-e", "stderr", "-c", config, env=self.clock.environment)

    def forward(self, port, locations=""):
        """Put nginx in front of an application that speaks HTTP."""
        self.nginx(f"""
            {locations}
            location / {{
                proxy_pass http://127.0.0.1:{port}; proxy_set_header Host $http_host;
                proxy_http_version 1.1; proxy_buffer_size 16k; proxy_buffers 16 16k;
            }}
        """)

    def php(self, root, locations, env=None):
        """Serve a folder with php-fpm behind nginx."""
        port, config = free_port(), self.folder / "php-fpm.conf"
        config.write_text(
            f"[global]\nerror_log = {self.folder}/php.log\n"
            f"[site]\nlisten = 127.0.0.1:{port}\npm = static\npm.max_children = 4\nclear_env = no\n"
            "php_admin_value[sendmail_path] = /bin/true\n"
            f"php_admin_value[error_log] = {self.folder}/php.log\n"
            f"php_admin_value[session.save_path] = {self.folder}\n"
        )
        command = installed("/usr/sbin/php-fpm*"), "--nodaemonize", "--allow-to-run-as-root"
        self.spawn(port, *command, "-y", config, env=self.clock.environment | (env or {}))
        self.nginx(rf"""
            root {root}; index index.php; {locations}
            location ~ \.php$ {{
                include /etc/nginx/fastcgi_params;
                fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name;
                fastcgi_param HTTP_HOST $http_host;
                fastcgi_param HTTPS $secure if_not_empty;
                fastcgi_pass 127.0.0.1:{port};
            }}
        """)


def _stop(child):
    child.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(10)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)
    child.wait()
    for name in ("faketime_shm", "sem.faketime_sem"):  # libfaketime leaves these after an exec
        Path(f"/dev/shm/{name}_{child.pid}").unlink(missing_ok=True)
