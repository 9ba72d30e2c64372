from manual.origins import blog

SLOW = True
prepare = blog
