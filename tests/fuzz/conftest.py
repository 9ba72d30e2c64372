"""Seeded mutation of valid inputs. `make test` runs a fixed count, `make fuzz` for a time."""

import itertools
import os
import random
import time

import pytest

SEED = os.environ.get("FUZZ_SEED", "0")
SECONDS = float(os.environ.get("FUZZ_SECONDS", "0"))
QUICK_CASES = 300
PIECES = [
    *(bytes([byte]) for byte in b'\r\n\0\t ,;:="\\%*|()[]{}-+@?/.0\x7f\x85\xff'),
    *(b"\r\n", b"\r\n ", b"\xc3\xa9", b"\xef\xbb\xbf", b"9" * 15, b"9" * 20, b"1e999", b"nan"),
    *(b"Content-Length: 3\r\n", b"Transfer-Encoding: chunked\r\n", b"\\ud800", b"null"),
]


def mutated(chance, samples, pieces):
    data = chance.choice(samples)
    for _ in range(chance.choice((0, 1, 1, 1, 2, 3, 6))):
        at, other = chance.randint(0, len(data)), chance.choice(samples)
        start = chance.randrange(len(other))
        piece = chance.choice(pieces)
        new = chance.choice((b"", piece, piece, chance.randbytes(1), other[start : start + 20]))
        new *= chance.choice((1,) * 30 + (2, 5000))
        data = data[:at] + new + data[at + chance.choice((0, 0, 1, 1, 4, 1000)) :]
    return data


@pytest.fixture
def fuzz(request):
    """Calls `check(data, chance)` on mutations of the samples. It returns True for an accepted one."""

    def run(samples, check, pieces=PIECES):
        fuzzers = sum("fuzz" in item.fixturenames for item in request.session.items)
        end = time.monotonic() + SECONDS / fuzzers
        chance, accepted = random.Random(f"{SEED} {request.node.name}"), 0
        for case in itertools.count():
            if case >= QUICK_CASES and time.monotonic() >= end:
                break
            data = mutated(chance, samples, pieces)
            try:
                accepted += bool(check(data, chance))
            except Exception as error:
                error.add_note(f"case {case}: {data[:500]!r}")
                error.add_note(
                    f"repeat: make fuzz FUZZ_SEED={SEED} FUZZ_SECONDS={2 * SECONDS / fuzzers:g} "
                    f"FUZZ_TESTS='{request.node.nodeid}'"
                )
                raise
        assert accepted > case / 50, "too few inputs got past the parser to test anything"

    return run
