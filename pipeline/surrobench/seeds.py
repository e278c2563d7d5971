"""Seeds that follow from what is computed, never from the order or the worker."""

import hashlib


def seed_for(*identity: object) -> int:
    text = "\0".join(map(str, identity))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4]) >> 1
