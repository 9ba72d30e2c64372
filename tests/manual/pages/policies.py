from manual.origins import blog, cache_status, until

SLOW = True
prepare = blog


def with_traffic(terminal, command):
    cache_status(terminal)
    return until(terminal, command)


INSTEAD = {"curl": with_traffic}
