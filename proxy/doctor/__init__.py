"""Looks at an origin as the proxy would, and proposes a config."""
