from manual.origins import cached_blog

SLOW = True
prepare = cached_blog
