"""Random streams: one for each seed, case, purpose and index, whatever the number of ranks."""

import hashlib
import json
from enum import IntEnum

import numpy as np

from fmc_core.inputs.settings import SystemSettings


class Purpose(IntEnum):
    WALKER = 0
    PILOT = 1
    UNIFORM = 2
    WITNESS = 3
    OVERDISPERSED = 4
    SEARCH = 5
    ROUNDING = 6
    SPECTRUM = 7
    SPLITTING = 8
    UNSEEN = 9


def stream(settings: SystemSettings, purpose: Purpose, index: int = 0) -> np.random.Generator:
    digest = hashlib.sha256(json.dumps(settings.stream_identity(), sort_keys=True).encode()).digest()
    key = (*np.frombuffer(digest, "<u4").tolist(), int(purpose), index)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(settings.seed, spawn_key=key)))
