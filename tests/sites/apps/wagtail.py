"""The project that `wagtail start` makes, with articles and Wagtail's own front-end cache purges."""

import json
import shutil
import sys
from pathlib import Path

from scene.processes import free_port

from .site import ARTICLES, FILES, PASSWORD, Site, article


class Wagtail(Site):
    preset = "django"
    pages = (*(f"/article-{n}/" for n in range(ARTICLES)), "/")
    harmless_cookies = ("csrftoken",)
    editor_mark = "wagtail-userbar"

    def start(self):
        self.run(Path(sys.executable).with_name("wagtail"), "start", "website", self.folder)
        shutil.copytree(FILES / "articles", self.folder / "articles")
        env = {"DJANGO_SETTINGS_MODULE": "articles.settings"}
        texts = json.dumps([article(n, 0) for n in range(ARTICLES)])
        self.run(sys.executable, "-m", "articles.install", env=env, input=texts)
        self.ids = json.loads((self.folder / "ids.json").read_text())
        port = free_port()
        server = "manage.py", "runserver", "--noreload", "--insecure", f"127.0.0.1:{port}"
        self.spawn(port, sys.executable, *server, env=env | self.clock.environment)
        self.forward(port)

    async def log_in(self, editor):
        form = await editor.get("/admin/login/")
        await editor.submit(form, "form", username="editor", password=PASSWORD)

    async def save(self, editor, number, text, action="action-publish"):
        form = await editor.get(f"/admin/pages/{self.ids[number]}/edit/")
        saved = await editor.submit(form, "#page-edit-form", body=text, **{action: action})
        assert saved.html.select_one(".messages .success"), saved.html.select(".messages")

    async def edit(self, editor, number):
        await self.save(editor, number, self.next_edition(number))
