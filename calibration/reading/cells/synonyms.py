"""What a column's header means."""

import functools
import re
import unicodedata
from typing import NamedTuple

# Without case, accents, spaces or punctuation. Where a table has two columns for a field, the earlier wins.
_SYNONYMS = {
    "strike": "strike strikeprice strikes strikepr strikepx strkpric exerciseprice k strk basispreis "
    "ausubungspreis prixdexercice prixexercice preciodeejercicio precioejercicio prezzodiesercizio "
    "uitoefenprijs 行权价 行权价格 执行价 执行价格 履约价 履約價 行使價",
    "moneyness": "moneyness ks strikespot relativestrike spotmoneyness",
    "forward_moneyness": "forwardmoneyness fwdmoneyness kf strikeforward",
    "log_moneyness": "logmoneyness lnkf logkf",
    "delta": "delta deltas pillar",
    "expiry": "expiry expiration expirydate expirationdate expiredate expdate exdate expirdate expirydt "
    "xprydt maturitydate exp expire expires expiries expirations expirationtimestamp expirytimestamp "
    "expirationtime expirytime exercisedate lasttradedateorcontractmonth optionexpiration optionexpiry "
    "到期日 到期日期 行权日 verfall verfallstag verfalltag "
    "verfallsdatum falligkeit echeance datedecheance vencimiento vencimento scadenza expiratie",
    "maturity": "maturity t ttm tau texp tte timetomaturity timetoexpiry timetoexpiration yearstoexpiry "
    "yearstomaturity yearstoexpiration maturityyears expiryyears ttmyears tyears years yearfraction yearfrac "
    "yte maturities dte days daystoexpiry daystoexpiration daystomaturity daystoexp maturitydays "
    "expirydays tenordays dtm months tenor term laufzeit restlaufzeit tage maturite jours dias giorni plazo "
    "yearfractions 剩余天数 剩余期限",
    "date": "quotedatetime quotereadtime quotetimestamp date quotedate valuationdate asof asofdate tradedate "
    "pricingdate datadate snapshotdate valuedate referencedate businessdate observationdate today traddt "
    "timestamp creationtimestamp snapshottime snapshot datetime quoteunixtime downloaddate fetchdate "
    "datum bewertungstag bewertungsdatum stichtag handelstag fecha data "
    "datepulled reference 日期 交易日期 交易日",
    "time": "quotetime time uhrzeit",
    "call": "optiontype callput putcall cp cpflag pc callorput putorcall iscall right optiontyp opttype "
    "optntp optionright contracttype putcallindicator type kind side flag option typ optionstyp art tipo "
    "期权类型 类型 认购认沽 買賣權",
    "symbol": "contractsymbol optionsymbol occsymbol osisymbol instrumentname contractname optionroot occ "
    "osi contract contractid optionticker localsymbol symbol instrument ticker",
    "underlying": "underlying underlyingsymbol underlyingticker underlyingname actsymbol stocksymbol "
    "tckrsymb asset pair ccypair currencypair basiswert sousjacent subyacente sottostante 标的 标的代码",
    "root": "root tradingclass",
    "settlement": "settlementtype settlementtime amsettlement ampm",
    "nonstandard": "nonstandard",
    "style": "exercisestyle style exercisetype exercise",
    "bid": "bid bidprice bestbid bestbidprice bidpx bid1545 bideod closebid geld geldkurs denaro compra "
    "买价 买入价 买一价 申买价 買價 買進",
    "ask": "ask askprice bestask bestaskprice offer bestoffer offerprice askpx ask1545 askeod closeask "
    "brief briefkurs lettera venta 卖价 卖出价 卖一价 申卖价 賣價 賣出",
    "price": "mid midprice midpoint price optionprice marketprice premium mark markprice settlementprice "
    "settle settlepr sttlmpric settlement preis pramie prix prime precio prezzo 结算价 今结算 結算價",
    "last": "last lastprice lastsale ltp lasttradedprice lasttradeprice close closeprice clspric "
    "最新价 最新 现价 收盘价 今收盘 成交價 收盤價",
    "volume": "volume totalvolume tradevolume tradedvolume totaltradedvolume 成交量",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "implied_vol": "impliedvol impliedvolatility iv midiv ivmid midvol volmid midimpliedvol impliedvolmid "
    "markiv ivol impvol implvol impliedvols impvolatility implvolatility marketvol marketiv blackvol bsvol "
    "bsiv volatility sigma vols vola impliedvolatility1545 implizitevolatilitat implizitevola volatilitat "
    "volatiliteimplicite volatilite volatilidadimplicita volatilidad volatilitaimplicita volatilita vol "
    "隐含波动率 隐波 隱含波動率",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpliedvol bidimpliedvolatility impliedvolbid bidvolatility",
    "ask_vol": "askvol askiv ivask volask askimpliedvol askimpliedvolatility impliedvolask askvolatility",
    "spot": "spot spotprice indexprice underlyingprice underlyinglast underlyingspot underlyingclose "
    "underlyingvalue underlyingmid underlyingpx undprice undrlygpric stockprice stkpx s s0 indexlevel "
    "spotlevel spotref activeunderlyingprice activeunderlyingprice1545 estimateddeliveryprice kassakurs "
    "标的价格 标的最新价 标的收盘价",
    "forward": "forward forwardprice fwd fwdprice f impliedforward impfwd future futures futureprice "
    "futuresprice terminkurs implfwd impliedfwd forwards forwardprices forwardrate outright",
    "forward_points": "forwardpoints fwdpoints forwardpts fwdpts swappoints swappts forwardpips fwdpips",
    "discount": "discount discountfactor df diskontfaktor discountfactors domesticdiscountfactor "
    "domesticdiscountfactors domesticdiscfactors domesticdf",
    "foreign_discount": "foreigndiscountfactor foreigndiscountfactors foreigndiscfactors foreigndf",
    "rate": "rate interestrate riskfreerate riskfree zerorate r rf rfr zr irate rates zins zinssatz "
    "taux tasa tasso domesticrate rd rdom rdomestic ratedom domrate 无风险利率",
    "dividend": "dividend dividendyield divyield dividendrate divrate div q dividends impliedividend "
    "implieddividend foreignrate rfor rforeign ratefor forrate dividende dividendenrendite dividendo",
    "weight": "weight weights gewicht",
    "quantity": "quantity qty position contracts units lots amount size anzahl menge quantite cantidad",
}
NAMES = tuple(_SYNONYMS)
QUOTES = ("bid", "ask", "price", "last", "implied_vol", "bid_vol", "ask_vol")
_SIDED = (*QUOTES, "symbol", "last_trade", "volume", "weight")
STRIKES = ("strike", "moneyness", "forward_moneyness", "log_moneyness")
_WORDS = {word: (name, rank) for name in NAMES for rank, word in enumerate(_SYNONYMS[name].split())}

SIDES = {"calls": "call", "call": "call", "puts": "put", "put": "put"}
SIDES |= dict.fromkeys(("认购", "认购期权", "看涨", "看涨期权", "看涨合约", "認購", "買權"), "call")
SIDES |= dict.fromkeys(("认沽", "认沽期权", "看跌", "看跌期权", "看跌合约", "認沽", "賣權"), "put")
ROLES = {
    "bid": "bid",
    "bids": "bid",
    "ask": "ask",
    "asks": "ask",
    "offer": "ask",
    "mid": "mid",
    "mids": "mid",
}
_AFFIXES = SIDES | {"ce": "call", "pe": "put", "c": "call", "p": "put"}
_UNITS = {
    "days": r"(?:days?|tagen?|jours|dias|giorni|天数|^dte$|^dtm$|\(d\))",
    "months": r"(?:months?|monaten?|mois|meses)",
    "years": r"(?:years?|yrs?|jahren?|annees|^yte$|\(y\))",
    "percent": r"(?:%|percent|pct|prozent)",
}
_UNIT_SUFFIX = re.compile(rf"(?:in)?(?:{'|'.join(_UNITS.values())}|usd|eur|inr|utc|gmt)$")


class Label(NamedTuple):
    """A field, and the side that the header gives it. A bare `Calls` or `Puts` has the name `side`."""

    name: str
    side: str | None = None
    rank: int = 0


def plain(text: object) -> str:
    """Lower case, without accents."""
    if isinstance(text, str) and text.isascii():
        return text.lower()
    return "".join(
        c for c in unicodedata.normalize("NFKD", str(text)) if not unicodedata.combining(c)
    ).lower()


def squashed(text: object) -> str:
    """`plain`, and only letters and digits."""
    return re.sub(r"[\W_]", "", plain(text))


def unit_of(header: str) -> str | None:
    """The unit that a header states: days, months, years or percent."""
    return next((unit for unit, words in _UNITS.items() if re.search(words, plain(header).strip())), None)


def _lookup(word: str) -> Label | None:
    if word in SIDES:
        return Label("side", SIDES[word])
    if word in _WORDS:
        return Label(_WORDS[word][0], None, _WORDS[word][1])
    for affix, side in _AFFIXES.items():
        for stem in (word.removeprefix(affix), word.removesuffix(affix)):
            if stem in _WORDS and _WORDS[stem][0] in _SIDED:
                return Label(_WORDS[stem][0], side, _WORDS[stem][1])
    return None


@functools.lru_cache(maxsize=4096)
def label_of(header: str) -> Label | None:
    """What a header names, if anything.

    >>> [label_of(header)[:2] for header in ("Strike Price", "[C_BID]", "Implied vol (%)")]
    [('strike', None), ('bid', 'call'), ('implied_vol', None)]
    """
    if len(header) > 80:
        return None
    header = re.sub(r"(?<=\D)\.\d$", "", header.strip())  # pandas reads a second Bid as Bid.1.
    bare = squashed(re.sub(r"(?<=.)[(\[].*?[)\]]", "", header))
    words = (squashed(header), bare, _UNIT_SUFFIX.sub("", bare))
    for removed, word in enumerate(words):
        if label := _lookup(word):  # So that Bid comes before Bid (USD).
            return label._replace(rank=label.rank + 100 * removed)
    return None
