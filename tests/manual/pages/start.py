from manual.origins import becomes_a_hit, blog, cache_status

prepare = blog


def verify(terminal):
    assert becomes_a_hit(terminal, options="-b _ga=1")
    assert "fwd=bypass" in cache_status(terminal, options="-b my_basket=1")
