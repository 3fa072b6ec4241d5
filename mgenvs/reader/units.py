"""Units, as a header or the `unit` option spells them."""

import re
from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["power", "energy", "price", "capacity price"]


class Unit(NamedTuple):
    name: str
    kind: Kind
    factor: float  # to kW, kWh, or the price of one of those


_PREFIXES = {"": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3, "g": 1e6}
_UNIT = re.compile(
    r"(?<![^\W_])(?P<prefix>kilo|mega|[kmg]?)(?:w|watts?)(?P<hours>[.·]?h|[ -]?hours?)?(?![^\W_])",
    re.IGNORECASE,
)
_MONEY = re.compile(
    r"(?P<cents>(?<![a-z])(?:cents?|ct|c|p|rp|øre|öre)[ _]?(?:/|per)|¢)"
    r"|[€$£/]|(?<![a-z])(?:eur|euro|usd|gbp|chf|dkk|sek|nok|pln|aud|cad|price|per)(?![a-z])",
    re.IGNORECASE,
)


def find_unit(text: str) -> Unit | None:
    """The unit that a cell names. One in brackets comes first. A rating, as in 5 kW, is none."""
    text = re.sub(r"(?<=[a-z]{2})([KMGk]Wh?)$", r" \1", text)  # as in LoadMW
    text = re.sub(r"(?i)((?<=[\[(])[kmg]|kilo|mega)[ -]w", r"\1W", text)
    for part in (*re.findall(r"[\[(]([^\])]*)", text), text):
        found = {unit for match in _UNIT.finditer(part) if (unit := _unit(part, match))}
        if len(found) == 1:
            return found.pop()
    return None


def exact_unit(text: str) -> Unit | None:
    """If the text is a unit of power or energy, and nothing else."""
    return find_unit(text) if _UNIT.fullmatch(text) else None


def _unit(text: str, match: re.Match[str]) -> Unit | None:
    before, after = text[: match.start()], text[match.end() :]
    is_rating = re.search(r"(?<![\w.])[\d.,]+ ?$", before)
    is_density = re.match(r"\s*(?:/|_?per)[ _]*(?:m|sq|k?wp)(?!in)", after, re.IGNORECASE)
    may_have_prefix = re.search(r"(?i)(?<![^\W_])[kmg][ _]$", before) and not match["prefix"]
    if is_rating or may_have_prefix or is_density or match[0] in ("mW", "mWh"):
        return None
    prefix, hours = match["prefix"].lower(), bool(match["hours"])
    name = {"kilo": "k", "mega": "M", "m": "M", "g": "G"}.get(prefix, prefix) + "W" + "h" * hours
    money = list(_MONEY.finditer(before))
    if money and (money[-1][0] != "/" or len(money) > 1 or before.endswith("/")):
        factor = (0.01 if any(one["cents"] for one in money) else 1.0) / _PREFIXES[prefix]
        cents = "cents " * any(one["cents"] for one in money)
        return Unit(f"{cents}per {name}", "price" if hours else "capacity price", factor)
    return Unit(name, "energy" if hours else "power", _PREFIXES[prefix])
