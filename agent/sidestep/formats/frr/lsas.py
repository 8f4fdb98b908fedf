"""What the JSON of OSPFv2's and OSPFv3's LSAs has in common."""

from collections.abc import Iterable, Mapping
from typing import Any

from sidestep.formats.igp.ospf import MAX_AGE

Lsa = Mapping[str, Any]

_DO_NOT_AGE = 0x8000


def alive(lsas: Iterable[Lsa], age_key: str) -> list[Lsa]:
    return [lsa for lsa in lsas if lsa[age_key] & ~_DO_NOT_AGE < MAX_AGE]
