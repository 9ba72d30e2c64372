from manual.origins import cached_blog

SLOW = True
prepare = cached_blog


def shortened(terminal, command):
    """The whole cell takes minutes, and is `benchmarks/adaptive.py`'s to measure."""
    return terminal.run(command.replace("workload:poisson", "workload:poisson,duration=1m"))


INSTEAD = {"freshcache replay": shortened}
