"""The proxy's configuration: TOML, `FRESHCACHE_*` variables and flags."""
