"""The role of each of a book's columns, by its header.

A column holds one of the `FIELDS`, or one that quotes have too, or else passes through in one of these roles:

    term, scale, start   it may change a value, so its cells must be empty, 1, or in the past
    uniform              its cells must all be the same
    description          it may spell out a contract. Its words must agree with the fields
    harmless, unknown    its words must agree with the fields
    comment              a product or a style that it mentions gets a warning
    name, ignored        it is not looked at
"""

import re
from collections.abc import Collection, Mapping

from ...reading.cells.synonyms import NAMES, label_of, squashed
from ...reading.errors import QuoteError, listed, option, shown
from ...reading.table import Table, text_of
from .words import spaced

_LEVEL = "(level|price|value|strike)?"
_COUNT = "(n|no|num|number|count)(of)?"
# The fields that a book reads in its own way. Patterns are for the whole header, `squashed`.
FIELDS = {
    "quantity": "(net|open|filled|signed|current|total)?(qty|quantity|pos|position(size)?|holdings?|shares"
    f"|contracts|lots|units)(held|owned)?|{_COUNT}(contracts|shares|lots|options|units)|stuck(zahl)?",
    "direction": "(trade|order|txn|trans|transaction|position|deal|our|quantity)?(side|direction|action)"
    "|(buy(or)?sell|long(or)?short|boughtsold|bs|ls)(ind|indicator|flag|code)?|way|sens|sign|kaufverkauf"
    "|(trade|txn|trans|transaction|sub|position|deal|activity)(type|code)|transaction",
    "style": "(option|exercise|ex|exer)(style|type)(?<!optiontype)|style|exercise|ae|amer(ican)?euro(pean)?",
    "product": "(product|instrument|security|asset|sec|payoff|payout|barrier|knock|digital|exotic|option)"
    "(sub)?(type|class|category|kind|direction)(?<!optiontype)(?<!optionclass)|product|produkt|payoff|pays"
    "|structure|exotic|knock|inout|knockinout|updown|subcategory",
    "multiplier": "(contract|option|price|point)?(multiplier|mult|multiplikator)|(contract|lot|c)size"
    "|pointvalue|valueperpoint|(shares|units)percontract|contractunit|kontraktgro(ss|ß)e|合约乘数|合约单位",
    "lower_barrier": f"((lower|low|down)barrier|barrier(lower|low|down)){_LEVEL}|lower",
    "upper_barrier": f"((upper|high|up)barrier|barrier(upper|high|up)){_LEVEL}|upper",
    "barrier": f"(barrier|barriere|(k[oi]|knock(out|in)|(down|up)(and)?(out|in))(barrier)?){_LEVEL}",
    "rebate": "(cash|barrier)?rebate(amount)?",
    "dates": f"({_COUNT})?((monitoring|observation|barrier|exercise)?dates|(barrier)?observations|obs)"
    "|(barrier)?monitoring(count|type)?|(dates?|observation)count",
    "payout": "(cash|digital|binary)?(payout|payoffamount)(amount)?|cash(amount|payoff)",
    "nonstandard": "non(standard|std)|(is)?adjusted",
}
# Searched for in the header's words, in this order, where it names no field.
_OTHERS = {
    "uniform": "^(currency|ccy|curr|currency primary|trade currency|data discriminator|level of detail)$",
    "start": "^(forward |fwd )?(start|effective)( date| time)?$|^strike (set )?date$",
    "greek": r"\b(delta|gamma|vega|theta|rho|distance|market cap|prob|probability)\b",
    "scale": "^((conversion|exercise|leg) )?ratio$|leverage|participation|gearing|(^|adjust.*|scal.*)factor$"
    "|^scal(e|ing)$|bezugsverh",
    "term": "barrier|knock|rebate|notional|nominal|face (value|amount)|asian|quanto|cliquet|lookback|digital"
    "|binary|american|bermud|touch|trigger|deliverable|non ?standard|fixing|payout|payoff|multipl|averaging"
    "|monitoring|(avg|average) (start|end|type|period|date|method|strike)|exercise (start|window|sched)"
    r"|^(local |global )?(cap|floor)\b|\b(side|direction|buy sell)\b"
    r"|strike ?(\d|b\b|type|low|high|upper)|(second|lower|upper|other|long|short|call|put) strike"
    "|(long|short|buy|sell|bought|sold|call|put) (qty|quantity|position|contracts)",
    "name": r"\b(account|acct|trader|user|owner|desk|book|portfolio|broker|counterparty|client|customer|id"
    r"|ref|reference|number|cusip|isin|conid|exchange|venue|sector|industry|country|issuer|ratings?"
    r"|recommendation|tax|holding period)\b",
    "comment": r"\b(comments?|notes?|remarks?|memo|strategy|tags?|group|spread|label|reason|kommentar)\b",
    "description": r"desc|\b(name|details?|status|state)$|^security$|^financial instrument$|bezeichnung",
    "harmless": r"\b(date|time|cost|basis|price|px|entry|fill|open|premium|mark|bid|ask|last|value|val|gains?"
    r"|loss|pl|p l|pnl|p and l|profit|change|chng|fees?|comm|commissions?|proceeds|total|margin|iv|vol"
    r"|volume|percent|pct|reinvest|effect)\b",
    "weak term": r"\b(average|avg|adj|adjusted|adjustment|ko|ki|coupon|basket|reset|window|observation|hit"
    r"|breached|long|short|sell|sold|written|face|par)\b",
}
_SAME_AS = {"greek": "harmless", "weak term": "term"}
TERMS = ("strike", "expiry", "maturity")
SHARED = (*TERMS, "underlying", "root", "settlement")  # The fields that are read just as those of quotes are.
_OF_QUOTES = ("quantity", "style", "symbol")
_VAGUE = ("flag", "option", "art")  # They hold calls and puts only if their cells show it.


def _field(header: str) -> str | None:
    for text in (header, re.sub(r"(?<=.)[(\[].*?[)\]]|(?<=\D)\.\d$", "", header)):
        if name := next((n for n, pattern in FIELDS.items() if re.fullmatch(pattern, squashed(text))), None):
            return name
    label = label_of(header)
    if label is None or label.side is not None:
        return None
    if label.name == "call":
        return None if squashed(header) in _VAGUE else "call"
    return label.name if label.name in _OF_QUOTES else None


def other_role(header: str) -> str:
    """The role of a column that holds no field: "unknown", if its header is."""
    words = spaced(header)
    role = next((role for role, pattern in _OTHERS.items() if re.search(pattern, words)), "unknown")
    return _SAME_AS.get(role, role)


def _places(table: Table, header: object, where: str) -> list[int]:
    wanted = text_of(header)
    exact = [i for i, text in enumerate(table.headers) if text == wanted]
    if found := exact or [
        i for i, text in enumerate(table.headers) if squashed(text) == squashed(wanted) != ""
    ]:
        return found
    raise QuoteError(
        f"{table.source} has no column {shown(header)}, which {where}. "
        f"Its columns are {listed(map(shown, table.headers), 30)}."
    )


def field_roles(table: Table, named: Mapping[str, object], ignored: Collection[str]) -> list[str | None]:
    """Each column's field, "ignored", or None where its header leaves that to its cells.

    `named` is the user's `columns`. A field that it names goes to no other column.
    """
    if unknown := [name for name in named if name not in (*FIELDS, *NAMES) and label_of(name) is None]:
        names = listed(dict.fromkeys([*FIELDS, *SHARED, "call", "symbol"]), 30)
        raise QuoteError(f"columns= (--column) has the unknown name {unknown[0]!r}. A book's are {names}.")
    roles = [_field(header) for header in table.headers]
    if roles.count("quantity") > 1:  # Beside a quantity, an amount is money.
        roles = [
            None if squashed(h).startswith("amount") else r for h, r in zip(table.headers, roles, strict=True)
        ]
    for name, header in named.items():
        if name in FIELDS or not text_of(header):
            roles = ["ignored" if role == name else role for role in roles]
    for name, header in named.items():
        if text_of(header):
            for i in _places(table, header, f"columns= (--column) names for {name}"):
                roles[i] = name if name in FIELDS else None
    for header in ignored:
        for i in _places(table, header, f"{option('ignore')} names"):
            roles[i] = "ignored"
    return roles
