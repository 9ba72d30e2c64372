"""A small blog on SQLite that tells freshcache of each write.

python examples/blog/app.py blog.db
freshcache serve --config examples/blog/freshcache.toml
curl -d title=Hello -d text=World http://127.0.0.1:8080/posts/1
"""

import argparse
import contextlib
import html
import sqlite3
from collections.abc import AsyncIterator

from aiohttp import web

from freshcache.client import AsyncClient

SCHEMA = "CREATE TABLE IF NOT EXISTS posts (id INTEGER PRIMARY KEY, title, text, version)"
SAVE = """INSERT INTO posts VALUES (?1, ?2, ?3, 1)
    ON CONFLICT DO UPDATE SET title = ?2, text = ?3, version = version + 1 RETURNING version"""


class Blog:
    def __init__(self, database: str, admin: str) -> None:
        self.db = sqlite3.connect(database)
        self.db.execute(SCHEMA)
        self.cache = AsyncClient(admin)

    async def session(self, app: web.Application) -> AsyncIterator[None]:
        async with self.cache:
            with contextlib.closing(self.db):
                yield

    def front_version(self) -> int:
        """Every write changes the front page, so its version is the number of writes."""
        return int(self.db.execute("SELECT total(version) FROM posts").fetchone()[0])

    @staticmethod
    def page(request: web.Request, body: str, version: int) -> web.Response:
        # no-cache makes browsers ask each time; on a managed route freshcache answers them.
        headers = {"X-Version": str(version), "ETag": f'"{version}"', "Cache-Control": "no-cache"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(text=body, content_type="text/html", headers=headers)

    async def front(self, request: web.Request) -> web.Response:
        rows = self.db.execute("SELECT id, title FROM posts ORDER BY id DESC")
        links = "".join(f'<li><a href="/posts/{id}">{html.escape(title)}</a>' for id, title in rows)
        return self.page(request, f"<h1>Blog</h1><ul>{links}</ul>", self.front_version())

    async def read(self, request: web.Request) -> web.Response:
        row = self.db.execute(
            "SELECT title, text, version FROM posts WHERE id = ?", (request.match_info["id"],)
        ).fetchone()
        if row is None:
            raise web.HTTPNotFound
        return self.page(request, f"<h1>{html.escape(row[0])}</h1><p>{html.escape(row[1])}", row[2])

    async def write(self, request: web.Request) -> web.Response:
        form = await request.post()
        if not (form.get("title") and form.get("text")):
            raise web.HTTPBadRequest(text="a post needs a title and a text\n")
        with self.db:
            (version,) = self.db.execute(
                SAVE, (request.match_info["id"], str(form["title"]), str(form["text"]))
            ).fetchone()
        # Notify after the commit, or the proxy could refetch the old page.
        await self.cache.notify(request.path, version=version)
        await self.cache.notify("/", version=self.front_version())
        await self.cache.flush()  # only because the author is sent straight to the changed page
        raise web.HTTPSeeOther(request.path)


def main() -> None:
    parser = argparse.ArgumentParser(description="A small blog that notifies freshcache.")
    parser.add_argument("database")
    parser.add_argument("--port", type=int, default=9000)
    parser.add_argument("--admin", default="http://127.0.0.1:8081")
    arguments = parser.parse_args()
    blog, app, post = (
        Blog(arguments.database, arguments.admin),
        web.Application(),
        r"/posts/{id:[1-9]\d{0,8}}",
    )
    app.cleanup_ctx.append(blog.session)
    app.add_routes([web.get("/", blog.front), web.get(post, blog.read), web.post(post, blog.write)])
    web.run_app(app, host="127.0.0.1", port=arguments.port)


if __name__ == "__main__":
    main()
