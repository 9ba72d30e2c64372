"""A production build of a small Next.js app, with regenerated pages, draft mode and an API."""

import shutil

from scene.processes import ROOT, free_port

from .site import ARTICLES, FILES, PASSWORD, Site, article

MODULES = ROOT / "build/nextjs/node_modules"


class NextJs(Site):
    preset = "nextjs"
    pages = (*(f"/articles/{n}" for n in range(ARTICLES)), "/")
    harmless_cookies = ("next-auth.csrf-token", "next-auth.callback-url")
    editor_mark = "draft-mode-is-on"
    sends_purges = False

    def start(self):
        if not MODULES.exists():
            raise FileNotFoundError(f"{MODULES} is missing: `make sites-nextjs` installs it")
        shutil.copytree(FILES / "nextjs", self.folder, dirs_exist_ok=True)
        (self.folder / "node_modules").symlink_to(MODULES)
        for number in range(ARTICLES):
            (self.folder / f"article-{number}.txt").write_text(article(number, 0))
        command, env = ("node", MODULES / "next/dist/bin/next"), {"NEXT_TELEMETRY_DISABLED": "1"}
        self.run(*command, "build", "--no-lint", env=env)
        port = free_port()
        address = "--hostname", "127.0.0.1", "--port", port
        # Next.js dates its own cached pages by the monotonic clock.
        env |= self.clock.environment | {"FAKETIME_DONT_FAKE_MONOTONIC": "0"}
        self.spawn(port, *command, "start", *address, env=env)
        self.forward(port)

    async def log_in(self, editor):
        await editor.get(f"/api/draft?secret={PASSWORD}")

    async def edit(self, editor, number):
        saved = await editor.post(
            "/api/articles", {"id": number, "text": self.next_edition(number)}
        )
        assert saved.status == 200, saved.text
