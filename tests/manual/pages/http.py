from manual.origins import cache_status, files

SLOW = True


def prepare(terminal):
    files(terminal)
    terminal.write("/srv/www/news/1", "Hello")
    terminal.run("freshcache serve --origin http://127.0.0.1:8000")
    cache_status(terminal, "/news/1")
