"""nginx and Prometheus on loopback."""

import json

from . import until
from .processes import Process, free_port, listening, program


async def nginx(scene, page="", directives="", certificate=None):
    """Serves the scene's folder; with a certificate, over TLS."""
    port, folder = free_port(), scene.folder
    (folder / "index.html").write_text(page)
    temporary = "".join(
        f"{kind}_temp_path {folder}/t;"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    if certificate:
        directives += f"ssl_certificate {certificate}; ssl_certificate_key {certificate};"
    listen = f"listen 127.0.0.1:{port}{' ssl' if certificate else ''}"
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{ access_log off; {temporary} server {{ {listen}; root {folder}; expires 1m; {directives} }} }}
    """)
    await Process.start(scene, program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf")
    await until(lambda: listening(port))
    return f"{'https' if certificate else 'http'}://127.0.0.1:{port}"


async def prometheus(scene, targets):
    """Start one that scrapes `targets`; returns a function that runs a query."""
    port, file = free_port(), scene.folder / "prometheus.yml"
    job = {
        "job_name": "freshcache",
        "scrape_interval": "500ms",
        "static_configs": [{"targets": targets}],
    }
    file.write_text(json.dumps({"scrape_configs": [job]}))
    await Process.start(
        scene,
        program("prometheus"),
        f"--config.file={file}",
        f"--storage.tsdb.path={scene.folder}/tsdb",
        f"--web.listen-address=127.0.0.1:{port}",
    )
    await until(lambda: listening(port))

    async def query(expression):
        async with scene.session.get(
            f"http://127.0.0.1:{port}/api/v1/query", params={"query": expression}
        ) as response:
            if response.status == 503:
                return []
            assert response.status == 200, (expression, await response.text())
            return (await response.json())["data"]["result"]

    return query
