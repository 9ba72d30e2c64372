from manual.origins import blog, cache_status

prepare = blog


def verify(terminal):
    cache_status(terminal)
    assert "; hit" in cache_status(terminal, options="-b _ga=1")
    assert "; hit" not in cache_status(terminal, options="-b my_basket=1")
