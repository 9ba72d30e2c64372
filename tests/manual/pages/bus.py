"""The page needs nothing but freshcache."""

SLOW = True
