"""Tells a unit in a header, as in `drag (N)`, from a remark, as in `drag (std)`. Nothing is converted.

What is not built from known units counts as a remark, so a unit that the lists below lack leads to a
refusal, and never to a wrong number.
"""

import re
import unicodedata

from r2service._sheets.cells import tidy
from r2service._text import readings

_BRACKETS = re.compile(r"(?P<name>.*?) ?(?:\((?P<round>(?:[^()]|\([^()]*\))*)\)|\[(?P<square>[^\[\]]*)\])")

_PREFIXED = (
    "m g s a k n j w v f h l t c pa hz mol bar ev ω ohm wh ah nm va gy sv bq wb rad torr cal lm lx gal"
)
_PLAIN = (
    "cm dm dl cl hpa db dba dbi dbm dbc dbv cp cst kb mb gb tb kib mib gib bit byte bps kbps mbps gbps px "
    "fps min sec msec hr d wk yr in ft yd mi mil thou nmi kn kt kts mph kph kmh lb lbs lbf lbm kip oz slug "
    "psi psia psig ksi psf atm barg mmhg btu hp rpm rev cfm gpm sccm slm lpm cc å da kda u iu au a.u. ppm "
    "ppb ppt wt vol eq equiv mole molar deg degc degf degk sr cd pct usd eur gbp jpy cny chf cad aud inr "
    "pcs hv hrc hb od ph pu ha kgf gf ntu cfu w/w v/v w/v tonne ton % ‰ ° °c °f °k - $ € £ ¥ ₹ k$ k€ m$ m€ "
    "м мм см км мкм г кг мг т с мс мин ч н кн па кпа мпа дж вт квт в гц л мл моль "  # noqa: RUF001
    "秒 分 小时 克 千克 米 毫米 元 円"
)
_SPELT = (
    "meter metre gram gramme second minute hour day week month year liter litre newton pascal joule watt "
    "volt amp ampere hertz kelvin celsius fahrenheit degree radian percent pound inch inche foot feet mile "
    "knot micron dollar euro count cycle equivalent mole tonne ton byte bit sec min hr dimensionless "
    "unitless "
)
_UNITS = {
    *(prefix + unit for unit in _PREFIXED.split() for prefix in ("", "p", "n", "μ", "u", "m", "k", "g")),
    *_PLAIN.split(),
    *(
        prefix + unit + plural
        for unit in _SPELT.split()
        for prefix in ("", "nano", "micro", "milli", "centi", "kilo", "mega", "giga")
        for plural in ("", "s")
    ),
} - {"pv", "gt", "pk", "na", "uk"}  # as remarks, these are more likely than as units
_POWER = re.compile(r"(?<=[^\d\s/(^*-])(?:\^|\*\*)?\(?-?\d(?:\.5)?\)?")
_TIMES = re.compile(r"[\s*·⋅×()]+|(?<=\w)[.-](?=\w)|(?<=\w)(?=%)")
_TIME = re.compile(r"time|duration|period|delay|zeit|dauer|temps|durée|tiempo|^t(au)?(\b|_)", re.IGNORECASE)


def split_brackets(header: str) -> tuple[str, str] | None:
    """Return what stands before a header's last brackets, and what stands in them."""
    text = tidy(header).replace("\uff08", "(").replace("\uff09", ")")
    parts = _BRACKETS.fullmatch(text) if len(text) < 300 else None
    return (parts["name"], (parts["round"] or parts["square"] or "").strip()) if parts else None


def _plain(text: str) -> str:
    text = re.sub("[º˚]", "°", tidy(text))
    return re.sub("[−–—]", "-", unicodedata.normalize("NFKC", text))


def is_unit(text: str) -> bool:
    """Say whether text is a product or quotient of units. After `/` any word will do, as in `$/part`."""

    def known(spelling: str) -> bool:
        whole = _plain(spelling).casefold().removeprefix("in ")
        above, per, below = _POWER.sub("", whole).replace(" per ", "/").partition("/")
        factors = _TIMES.split(below if per and above.strip() in ("", "1") else above)
        sound = any(factors) and all(factor in _UNITS for factor in factors if factor)
        return whole in _UNITS or (sound and not re.search(r"[,;]", below))

    return len(text) < 100 and any(map(known, readings(text)))


def may_be_minimum(name: str, text: str) -> bool:
    """`time (min)` is in minutes, but `drag (min)` is the least of several values."""
    return text.casefold() == "min" and not _TIME.search(name)


def _spelling(unit: str) -> str:
    """Case matters only where it alone tells two sizes of one quantity apart: a mPa is no MPa."""
    text = _plain(unit).removeprefix("in ")
    text = re.sub(r"\bM(?=(?i:pa|w|j|v|n|hz|ω|ohm|ev|a)(?i:h|m|s)?\b)", "mega", text).casefold()
    text = re.sub(r"\bdeg(rees?)? ?(?=[cf]?$)", "°", text)
    text = re.sub(r"\bu(?=[a-zω])", "μ", text)
    text = re.sub(r"\b(?:(s)ec(?:ond)?|(min)(?:ute)?|(h)(?:ou)?r)s?\b", lambda m: m[m.lastindex or 0], text)
    # `m s` is no `ms`, but `N m` is `Nm`.
    text = re.sub(r"(?<![^\W\d])m[\s*·⋅.]+(?=[^\W\d])", "m×", text)
    return re.sub(r"[\s*·⋅.^]", "", text)


def same_unit(first: str, second: str) -> bool:
    """Say whether two texts spell one unit, as `N/mm²` and `N / mm^2` do."""
    return not set(map(_spelling, readings(first))).isdisjoint(map(_spelling, readings(second)))
