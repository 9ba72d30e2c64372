from manual.origins import files, until

SLOW = True


def prepare(terminal):
    with (files(terminal) / "film.mp4").open("wb") as film:
        film.truncate(2_000_000_000)  # a hole, which takes no room


def twice(terminal, command):
    assert "; hit" not in terminal.run(command)
    until(terminal, f"{command} | grep '; hit'")
    return terminal.run(command)


INSTEAD = {"curl": twice}


def verify(terminal):
    assert list(terminal.path("/var/cache/freshcache").rglob("*.slice"))
