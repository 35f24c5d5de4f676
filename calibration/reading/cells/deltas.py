"""The labels of a smile that is quoted by delta, as currency options are."""

import re
from typing import Literal, NamedTuple, TypeAlias

from .synonyms import plain

Kind: TypeAlias = Literal["atm", "call", "put", "unsided", "reversal", "butterfly", "market strangle"]

_KINDS: dict[Kind, str] = {
    "atm": "atm atmf atms atmfwd dns atmdns atmstraddle atthemoney",
    "call": "c call calls",
    "put": "p put puts",
    "reversal": "r rr riskreversal riskreversals riskrev",
    "butterfly": "b bf fly butterfly butterflies bfly str strangle",
    "market strangle": "ms marketstrangle mktstrangle brokerstrangle brokerfly marketfly",
    "unsided": "",
}
_WORDS = {word: kind for kind, words in _KINDS.items() for word in words.split(" ")}
_PAIRED = re.compile(r"(call|put) [a-z]{3}\b")  # As in 25D Call EUR.
_LABEL = re.compile(
    r"([a-z]*?)(\d\d?)?(delta|d)?([a-z]*?)(?:vols?|volatility|iv)?(bid|ask|offer|mid|spread)?"
)


class Pillar(NamedTuple):
    """A point of the smile, or a combination of two. `role` is bid, ask, mid or spread, if the label says."""

    kind: Kind
    delta: float
    role: str | None = None


def pillar_of(cell: object) -> Pillar | None:
    """What a label such as 10P, 25D Call, RR25 or ATM stands for. A bare number is no pillar.

    >>> pillar_of("25Δ BF bid")
    Pillar(kind='butterfly', delta=0.25, role='bid')
    """
    if not isinstance(cell, str) or len(cell) > 40:
        return None
    text = _PAIRED.sub(lambda m: m[0] if m[0][-3:] in ("bid", "ask") else m[1], plain(cell))
    match = _LABEL.fullmatch(re.sub(r"[ _()%-]", "", text.replace("δ", "d")))
    if match is None:
        return None
    before, digits, unit, after, role = match.groups()
    word = before + after if digits else before + (unit or "") + after
    kind = _WORDS.get(re.sub("^(?:vol|iv|sigma|delta)", "", word))
    if kind == "atm" and not digits:
        return Pillar(kind, 0.5, role)
    if kind in (None, "atm") or not int(digits or 0) or (kind == "unsided" and not (unit or word == "delta")):
        return None
    return Pillar(kind, int(digits) / 100, role)
