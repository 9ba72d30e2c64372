"""Debian's WordPress on MariaDB, with Akismet on and a plugin that purges."""

import getpass
import json
import shutil

from scene.processes import free_port

from .site import ARTICLES, FILES, PASSWORD, Site, article, installed

CONFIG = """<?php
define('DB_NAME', 'wordpress');
define('DB_USER', 'wordpress');
define('DB_PASSWORD', getenv('SITE_PASSWORD'));
define('DB_HOST', '127.0.0.1:%d');
define('DB_CHARSET', 'utf8mb4');
define('WP_HOME', getenv('SITE_URL'));
define('WP_SITEURL', getenv('SITE_URL'));
define('WP_HTTP_BLOCK_EXTERNAL', true);
define('DISABLE_WP_CRON', true);
$table_prefix = 'wp_';
defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
require_once ABSPATH . 'wp-settings.php';
"""


class WordPress(Site):
    preset = "wordpress"
    pages = (*(f"/article-{n}/" for n in range(ARTICLES)), "/", "/feed/")
    harmless_cookies = ("wordpress_test_cookie", "wp-settings-time-1", "sbjs_session")
    editor_mark = "wpadminbar"

    def start(self):
        root = self.folder / "wordpress"
        shutil.copytree(installed("/usr/share/wordpress"), root)
        (root / "wp-config.php").write_text(CONFIG % self._database())
        (root / "wp-content/mu-plugins").mkdir()
        shutil.copy(FILES / "wordpress-plugin.php", root / "wp-content/mu-plugins")
        texts = json.dumps([article(n, 0) for n in range(ARTICLES)])
        self.run("php", FILES / "wordpress-install.php", input=texts)
        self.ids = json.loads((self.folder / "ids.json").read_text())
        self.php(root, "location / { try_files $uri $uri/ /index.php?$args; }")

    def _database(self):
        port, setup = free_port(), self.folder / "setup.sql"
        setup.write_text(
            "CREATE DATABASE wordpress;\n"
            f"GRANT ALL ON wordpress.* TO wordpress@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n"
        )
        options = (
            "--no-defaults",
            f"--datadir={self.folder}/database",
            f"--user={getpass.getuser()}",
            "--skip-name-resolve",
            "--innodb-log-file-size=8M",
            "--innodb-flush-log-at-trx-commit=0",
        )
        self.run(installed("/usr/bin/mariadb-install-db"), *options, "--skip-test-db")
        server = installed("/usr/sbin/mariadbd"), *options, f"--init-file={setup}"
        address = "--bind-address=127.0.0.1", f"--port={port}", f"--socket={self.folder}/db.sock"
        self.spawn(port, *server, *address)
        return port

    async def log_in(self, editor):
        form = await editor.get("/wp-login.php")
        await editor.submit(form, "#loginform", log="editor", pwd=PASSWORD, follow=False)
        editor.nonce = (await editor.get("/wp-admin/admin-ajax.php?action=rest-nonce")).text

    async def save(self, editor, id="", **fields):
        """Create or change a post as the block editor does."""
        reply = await editor.post(
            f"/wp-json/wp/v2/posts/{id}", fields, f"X-WP-Nonce: {editor.nonce}"
        )
        assert reply.status in (200, 201), reply.text
        return json.loads(reply.text)

    async def edit(self, editor, number):
        await self.save(editor, self.ids[number], content=self.next_edition(number))
