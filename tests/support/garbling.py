"""Seeded damage to a file's bytes, of the kinds that find a parser's weak places."""

import random
import re

JUNK = (
    b"", b" ", b"\n", b"\0", b'"', b",", b";", b"-", b":", b".", b"0", b"-1", b"99", b"24",
    b"1e999",
    b"9" * 30, b"1e14", b"1e-320", b"nan", b"null", b"true", b"[]", b"{}", b"[[1],[2]]", b"\xff",
    b"1970", b"2099", b"0001", b"1970-01-01", b"2099-12-31 24:00", b"10:00", b"+14:00", b"kW",
    "²".encode(), "\u0663".encode(), b"\x1b[2J", b"<![x", b"<td>",
)  # fmt: skip


def garbled(data, seed):
    rng = random.Random(seed)
    for _ in range(rng.choice((1, 1, 2, 5))):
        lines = data.split(b"\n")
        first, last = sorted(rng.randrange(len(lines) + 1) for _ in range(2))
        words = list(re.finditer(rb"[\w.]+|\W", data[: rng.choice((300, len(data)))]))
        word = rng.choice(words) if words else re.match(b"", data)
        data = rng.choice(
            [
                data[: word.start()] + rng.choice(JUNK) + data[word.end() :],
                data[: word.start()] + rng.choice(JUNK) + data[word.end() :],
                data.replace(word[0], rng.choice(JUNK)),
                data[: word.end()],
                b"\n".join(lines[:first] + lines[last:]),
                b"\n".join(lines[:last] + lines[first:]),
                b"\n".join(lines[: rng.randrange(5)] + lines[first : first + rng.randrange(5)]),
            ]
        )
    return data
