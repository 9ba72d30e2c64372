"""`python -m freshcache`."""

from .cli import main

main()
