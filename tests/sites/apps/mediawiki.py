"""Debian's MediaWiki on SQLite, with its own CDN purges, and pages last touched long ago."""

import contextlib
import os
import sqlite3

from .site import ARTICLES, PASSWORD, Site, article, installed

SETTINGS = """
$wgArticlePath = '/wiki/$1';
$wgUseCdn = true;
$wgCdnServers = file(getenv('SITE_FOLDER') . '/caches', FILE_IGNORE_NEW_LINES);
$wgCacheDirectory = getenv('SITE_FOLDER') . '/cache';
$wgPingback = $wgUseInstantCommons = $wgEnableEmail = false;
"""


class MediaWiki(Site):
    preset = "mediawiki"
    pages = (*(f"/wiki/Article_{n}" for n in range(ARTICLES)), "/wiki/Main_Page")
    harmless_cookies = ("wikimwuser-sessionId", "wikiUserName", "VEE")
    editor_mark = "pt-logout"

    def start(self):
        root, settings = installed("/usr/share/mediawiki"), self.folder / "LocalSettings.php"
        env = {"MW_CONFIG_FILE": str(settings)}

        def maintain(script, *arguments):
            self.run("php", root / "maintenance" / script, *arguments, env=env)

        database = "--dbtype=sqlite", "--dbname=wiki", f"--dbpath={self.folder}/database"
        place = f"--confpath={self.folder}", f"--server={self.url}", "--scriptpath", ""
        maintain("install.php", *database, *place, f"--pass={PASSWORD}", "A real wiki", "editor")
        settings.write_text(settings.read_text() + SETTINGS)
        texts = [self.folder / f"Article {n}.txt" for n in range(ARTICLES)]
        for number, file in enumerate(texts):
            file.write_text(article(number, 0))
        maintain("importTextFiles.php", *texts)
        maintain("runJobs.php")

        # A page untouched for five hours gets a Last-Modified that moves with the clock.
        with contextlib.closing(sqlite3.connect(self.folder / "database/wiki.sqlite")) as db, db:
            db.execute("UPDATE page SET page_touched = '20200101000000'")
            db.execute("UPDATE revision SET rev_timestamp = '20200101000000'")
        os.utime(settings, (1e9, 1e9))
        self.php(root, "location /wiki/ { rewrite ^ /index.php last; }", env)

    async def log_in(self, editor):
        form = await editor.get("/index.php?title=Special:UserLogin")
        await editor.submit(form, "form[name=userlogin]", wpName="editor", wpPassword=PASSWORD)

    async def save(self, editor, title, text, button="wpSave"):
        form = await editor.get(f"/index.php?title={title}&action=edit")
        page = await editor.submit(form, "#editform", wpTextbox1=text, **{button: "1"})
        assert text.split()[0] in page.html.select_one(".mw-parser-output").text
        return page

    async def edit(self, editor, number):
        await self.save(editor, f"Article_{number}", self.next_edition(number))
