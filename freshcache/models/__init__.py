"""The papers' cost models and optimisers, on NumPy arrays with one element per key.

Rates are per second, and a request rate is summed over all caches. Limits are per cache.
"""

from . import delta, palap, per_key

__all__ = ["delta", "palap", "per_key"]
