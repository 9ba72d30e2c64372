"""The spelling of URLs, which the proxy shares with `replay`."""

from freshcache.urls import normal_host, normal_path, parse_url, resolved_path, split_absolute

__all__ = ["normal_host", "normal_path", "parse_url", "resolved_path", "split_absolute"]
