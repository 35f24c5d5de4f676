"""The words in which a book says what a position is.

A phrase gives facts, such as `direction=sell`. In a column that is there to say such things every word must
be known. In free text, such as a description, only the phrases that could hardly mean anything else count.
"""

import functools
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...reading.cells.synonyms import plain

_KINDS = [(way, knock) for way in ("down", "up") for knock in ("out", "in")]
# Each phrase, in lower case and without punctuation, and its facts. The first that matches wins.
_TELLING = {
    "(?:long|short) (?:term|dated)|closed end": "",
    "non ?(?:standard|std)|adj|adjusted": "refused=adjusted",
    "knocked ?(?:out|in)|expired|exercised|assigned|assignment|cancell?ed|canx|rejected|void(?:ed)?"
    "|terminated|matured|lapsed|unwound|closed|deleted|inactive|dead": "refused=ended",
    "futures?|fut|fop|forwards?|fwd|swaps?|swaptions?|bonds?|fixed income|t ?bills?|cfds?|warrants?"
    "|convertibles?|preferred|asians?|averaging|(?:average|avg) (?:rate|strike)|arithmetic|geometric"
    "|look ?backs?|cliquets?|ratchets?|quantos?|baskets?|rainbow|(?:best|worst) of|choosers?|compound"
    "|parisian|(?:one|no|double) ?touch|dnt|auto ?call(?:able)?|accumulators?|range accrual|capped|variance"
    "|(?:call|put|calendar|vertical) spreads?|straddles?|strangles?|butterfly|condors?|collars?"
    "|risk reversals?": "refused=unpriced",
    **{
        f"{way}(?: ?and| ?n)? ?{knock}|{way[0]} and {knock[0]}": f"product=barrier way={way} knock={knock}"
        for way, knock in _KINDS
    },
    "double (?:knock ?out|ko)|dko": "product=barrier way=double knock=out",
    "double (?:knock ?in|ki)|dki": "product=barrier way=double knock=in",
    "double barrier": "product=barrier way=double",
    "knock ?outs?|r?ko": "product=barrier knock=out",
    "knock ?ins?|r?ki": "product=barrier knock=in",
    "barriers?": "product=barrier",
    "cash ?or ?nothing": "product=digital pays=cash",
    "asset ?or ?nothing|asset (?:digital|binary)|(?:digital|binary) asset": "product=digital pays=asset",
    "digitals?|digi|binary|binaries": "product=digital",
    "american|amer": "style=American",
    "european": "style=European",
    "bermudan?": "style=Bermudan",
    "(?:sell|sold)(?: ?to ?(?:open|close)| ?short)?|sld|sto|stc|short|written|verkauf": "direction=sell",
    "(?:buy|bought)(?: ?to ?(?:open|close|cover))?|bot|bto|long|kauf": "direction=buy",
}
_OTHERS = {
    **{
        f"{way[0]}a? ?{knock[0]}{letter}": f"product=barrier way={way} knock={knock} {side}"
        for way, knock in _KINDS
        for letter, side in (("c", "call=call"), ("p", "call=put"), ("", ""))
    },
    **{word: f"product=barrier way={word}" for word in ("down", "up", "double")},
    **{word: f"product=barrier knock={word}" for word in ("out", "in")},
    "vanillas?": "product=vanilla",
    "asset": "pays=asset",
    "euro": "style=European",
    "calls?": "call=call",
    "puts?": "call=put",
    "write|wrote|writer|seller|sale|sells|ss|vente": "direction=sell",
    "purchased?|buyer|buys|btc|cover|achat": "direction=buy",
    "continuous(?:ly)?": "monitoring=continuous",
    "discrete|daily|weekly|monthly|quarterly": "monitoring=discrete",
    "options?|opt|optn|optidx|optstk|oop": "option=yes",
    "stocks?|stk|shares?|underlying|spot|common|aktien?": "stock=yes",
    "equity|equities|eq|index|ind|etfs?|funds?|adr": "equity=yes",
    "and|or|to|you|open|opening|close|closing|cash|margin|physical|settled|trade|exch|listed|otc|flex|plain"
    "|standard|regular|single|style|exercise|no|none|fx|forex|currency|commodity|crypto": "",
}


class Words(NamedTuple):
    """What a cell says: pairs of a key and its value, and the words that say nothing known."""

    facts: tuple[tuple[str, str], ...] = ()
    unknown: tuple[str, ...] = ()


class _Phrases:
    def __init__(self, phrases: dict[str, str]) -> None:
        self.pattern = re.compile(rf"\b(?:{'|'.join(f'({phrase})' for phrase in phrases)})\b")
        self._facts = [[fact.partition("=")[::2] for fact in facts.split()] for facts in phrases.values()]

    def facts(self, text: str) -> tuple[tuple[str, str], ...]:
        matches = self.pattern.finditer(text)
        return tuple(dict.fromkeys(fact for m in matches for fact in self._facts[(m.lastindex or 0) - 1]))


_IN_PROSE, _ALL = _Phrases(_TELLING), _Phrases(_TELLING | _OTHERS)


def spaced(text: str) -> str:
    """Words in lower case, with one space between them.

    >>> spaced("DownAndOut"), spaced("SELL_TO_OPEN"), spaced("Up&In")
    ('down and out', 'sell to open', 'up and in')
    """
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)).replace("&", " and ")
    return re.sub(r"[\W_]+", " ", text).strip()


@functools.lru_cache(maxsize=4096)
def words_of(text: str) -> Words:
    """What a cell says, in a column that is there to say it.

    >>> words_of("Short exotic put")
    Words(facts=(('direction', 'sell'), ('call', 'put')), unknown=('exotic',))
    """
    text = spaced(text)
    return Words(_ALL.facts(text), tuple(_ALL.pattern.sub(" ", text).split()))


def hints_of(text: str, names: Collection[str]) -> Words:
    """What free text says. `names` are the book's tickers, such as KO, in lower case."""
    return Words(_IN_PROSE.facts(" ".join(word for word in spaced(text).split() if word not in names)))


def may_hint(texts: Iterable[str]) -> bool:
    """One search, which clears most columns."""
    return _IN_PROSE.pattern.search(spaced(" 0 ".join(texts))) is not None
