"""What a table of quotes must say, so that one refusal can list all that it does not."""

from collections.abc import Collection, Sequence

from .cells.synonyms import STRIKES
from .errors import column_option, option
from .options import Options

# Each kind of quote and its fields. A table with several is read for the first.
KINDS = {
    "spread": ("bid", "ask"),
    "price": ("price",),
    "vol": ("implied_vol",),
    "vol spread": ("bid_vol", "ask_vol"),
    "last": ("last",),
}
UNUSED = "Columns that were not used"  # How the note that lists them begins.
_REMEDIES = {
    "strikes": f"Name the column of strikes with {column_option('strike')}, or likewise `symbol`, "
    "`moneyness` or `delta`.",
    "quotes": f"Name the column of vols with {column_option('implied_vol')}, or likewise `bid` and `ask`, "
    "or `price`.",
    "expiry": f"Give the expiry with {option('expiry', 'YYYY-MM-DD')}, or name its column with "
    f"{column_option('expiry')}.",
    "calls and puts": f"Name the column of calls and puts with {column_option('call')}, or give every row "
    f"one side with {option('side', 'call')} or 'put'.",
    "valuation date": "Give the date of the quotes with {date}.",
    "spot": f"Give {option('spot')}, with {option('rate')} and {option('dividend')}: there are no forwards, "
    "and no prices of calls and puts at the same strikes to imply them.",
}


def lacking(names: Collection[str], options: Options) -> list[str]:
    """What neither the fields with these names nor the options give."""

    def has(*wanted: str) -> bool:
        return any(name in names for name in wanted)

    kinds = [kind for kind, fields in KINDS.items() if all(map(has, fields))]
    priced = has("side") or any("vol" not in kind for kind in kinds)
    given = {
        "strikes": has(*STRIKES, "delta", "symbol"),
        "quotes": kinds or has("side"),
        "expiry": has("expiry", "maturity", "symbol") or options.expiry is not None,
        "calls and puts": kinds != ["spread"]
        or has("call", "symbol", "side")
        or options.side
        or options.bids_are,
        "valuation date": has("date", "maturity") or options.date is not None,
        "spot": has("spot", "forward") or options.spot is not None or priced or not kinds,
    }
    return [need for need, met in given.items() if not met]


def refusal(source: str, needs: Sequence[str], date: str = "YYYY-MM-DD") -> str:
    """`date` is the valuation date to suggest."""
    *others, last = (f"no {need}" for need in needs)
    remedies = " ".join(_REMEDIES[need].replace("{date}", option("date", date)) for need in needs)
    return f"{source} has {' and '.join(filter(None, [', '.join(others), last]))}. {remedies}"
