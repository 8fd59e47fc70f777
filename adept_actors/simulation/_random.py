"""Random streams derived from (seed, owner, window), so that no generator's state needs saving."""

import hashlib

import numpy as np


def derived_seed(seed: int, owner: str, window: int = 0) -> int:
    return int.from_bytes(hashlib.blake2b(f"{seed} {owner} {window}".encode(), digest_size=8).digest())


def stream(seed: int, owner: str, window: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(derived_seed(seed, owner, window)))
