"""What a column's name says, in the languages that portals speak."""

import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

from edgepv.importer.choices import UNITS, is_power


def _any(stems: str, whole: str = "") -> re.Pattern[str]:
    """Match any of the `whole` words, or any of the `stems` anywhere within a compound word."""
    return re.compile("|".join([*stems.split(), *(rf"\b{word}\b" for word in whole.split())]))


_SOLAR = _any(
    r"solar(?!.?(edge|man|log|web|net|watt|m?ax)) solaire photovolt fotovolt fotowolt zonne solcel "
    "aurinko 光伏 太陽 太阳 태양 солнеч",
    "pv fv fve zon sol panels?",
)
_YIELD = _any(
    r"produ[ckztç] \bgenerat(?!or) generac generaz gerac gerad yield erzeug ertrag opbrengst opwek "
    "opgewekt rendement rendimiento uzysk vyrob termel tuot uretim "
    "发电 發電 発電 발전 выработ генерац",
    "resa prod prodott[ao]",
)
_AC = _any(
    "inverter wechselrichter omvormer onduleur inversor falownik output ausgang wirkleistung",
    "wr ac pac eac active activa attiva ativa out",
)
_DC = _any("mppt string input eingang", "dc pdc ppv epv cc")
_BATTERY = _any(
    "batter bater akku powerwall speicher storage charg entlad 电池 蓄電", "soc bat accu pbat"
)
# A dot stands for a letter that is garbled if a heading in capitals hides its code page.
_ELSEWHERE = _any(
    "consum consom verbrauch verbruik forbru zu.?yc spot.eb kulutus usage used load import export "
    "feed einspeis eingespeist bezug bezogen netz teruglever afname inject inyec immess prelev "
    "soutir purchas bought sold self eigen autar autocons backup wallbox vehicle heat returned "
    "reseau wattpilot 用电 电网 消費 売電 買電 потребл",
    r"(from|von|aus|van)\s(solar|pv) "
    "grid net red rede rete siec use buy sell eps ups ev gen generator last carga carico",
)
_METER = _any("", "meter")
_HOUSE = _any("haus huis maison", "home house casa")  # a consumer, or where an inverter is
_OTHER_QUANTITY = _any(
    r"volt(?!a[iï]) spannung spanning tension tensao napiec stromstarke corrent corrient courant "
    r"current(?!.*(power|prod|gener|yield|output)) temp(?![ol]) freq irradia radiation strahlung "
    "insolation reactiv reattiv blind apparent schein factor faktor forecast prognos predict "
    "expected theoret estimat erwart limit begrenz abregel curtail price preis cost revenue "
    "income earning saving vergut specific spezif normali capacity rated nominal installed "
    "efficien ratio\\b percent humid remaining duration potential possib availab simulat target "
    "surplus uberschuss excess solcast",
    r"soc soh co\s2 min max minimum maximum peak pf rssi wind ghi dni dhi poa [uvi](ac|dc|pv) fac "
    "vol amp hz kwp wp soll loss(es)?",
)
# These may also be part of a device's name, so a unit of power or energy overrules them.
_NO_QUANTITY = _any(
    "status error fault alarm serial hours",
    "id sn no nr number index table code mode count cnt devices inv err type? address",
)
_POWER = _any(
    r"power(?!wall) leistung vermogen puissance poten[czt] effekt vykon teho 功率 мощност",
    "p pac pdc ppv powr moc",
)
_ENERGY = _any("energ 电量 電力量 энерг", r"e eac epv enwh day\ssum")
_TOTAL = _any(
    r"\btota \bsum(?!mer) gesamt", "all alle overall combined \u03c3 som somme plant site anlage"
)
# Words for how or when a quantity was measured. They do not tell devices apart.
_MANNER = _any(
    "daily today heute tages month monat year jahr cumul lifetime instant momentan average",
    "day tag now current actual mean avg value state sensor [km]?w[hs]? kilo watts? of",
)
# Inverters whose names would be read as a generator's, a minimum or a maximum.
_MODEL = re.compile(r"\b(gen 24|(min|max) \d{4,6})\b")
_LETTER_AND_SIDE = re.compile(r"\b((ac|dc|pv) (\d )?[uivftsq]|[uivf] (ac|dc|pv)( \d+)?)$")
_PART = re.compile(r"\b(\d|phs|phase|fase|[abcrst])\b")
_FLOW = re.compile(r"\b(pv|solar) (to|zu[mr]?|an|naar|vers) ")
_TIME = _any(
    "time date datum zeit tijd fecha heure horodat period czas changed updated "
    "时间 時間 日時 日期 время",
    "ts t dt data hora ora tid day tag dag start end at epoch unix",
)
_HOUR = _any("stunde", "hour hr hora heure ora uur godzina")
_HOUR_NUMBER = re.compile(
    r"(?:h|hour|hora|ora|stunde)? ?([01]?[0-9]|2[0-5])(?: ?[-–] ?[0-9]{1,2})? ?(h|uhr|[ap]m)?"
)
_START = _any("start begin anfang debut inicio inizio", "from von van desde ab")
_END = _any(r"\bend \beind", "to bis tot fin fine hasta until stop")
_DEVICE = re.compile(
    r"\b(id|sn|name|entity|sensor|device|inverter|inv|serial|number|field|measurement|source|key|"
    r"register|channel|metric|topic|item|series|gerat|wechselrichter|wr|object|"
    r"(inverter|inv|device|wr) n[or])$"
)
_UNIT_COLUMN = re.compile(r"\b(unit|unit of measurement|uom|einheit|eenheid|unite|unidad|unita)$")
_OTHER_UNIT = re.compile(
    r"%|°|[€$£]|/\s?(m2|m\^2|kwp|kw)|[\[(]\s*"
    r"([mk]?v|m?a|[av]dc|[av]ac|hz|k?va|k?varh?|[km]?ohm|c|k|h|s|min|kg|t|m/s|eur|usd|chf)\s*[\])]"
)
_UNIT = re.compile(
    r"\b(k|m|kilo|mega)? ?(?:(?:w|watts?)(?: ?(hs?|hours?|sec(?:ond)?s?|sekunden|min(?:utes?)?))?"
    r"|(ws|joules?|(?<=[km])j))\b"
)
_UNIT_OF_LETTERS = {name.lower(): name for name in UNITS}


@dataclass(frozen=True)
class Meaning:
    unit: str | None
    is_power: bool | None  # or energy; None if the name does not say
    other_quantity: bool  # volts, a forecast, a price
    elsewhere: bool  # of the grid, the house or the battery
    at_house: bool  # `elsewhere` is set only because the name mentions the house
    battery: bool
    solar: bool
    produced: bool
    ac: bool
    dc: bool
    part: bool  # one phase, string or inverter of several
    flow: bool  # where the panels' power went, as in "PV to grid"

    @property
    def is_production(self) -> bool:
        named = self.solar or self.produced or self.ac or self.dc
        return named and not (self.elsewhere or self.other_quantity)


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a name as lower-case words without accents. `TotWhOut` and `pv1_power` are split."""
    name = re.sub(r"(?<=W)[·⋅*](?=[hs]\b)", "", name[-1000:])
    name = re.sub(r"(?i)(?<![a-z])[km](w[hs]?|j)(?![a-z])", lambda unit: unit[0].lower(), name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    name = re.sub(r"\b[kK] W(?=[hH]?s?\b)", "kw", name)
    name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    name = unicodedata.normalize("NFC", name).lower().replace("ø", "o")
    # AC-coupled and DC-coupled are two sets of panels, not two sides of an inverter.
    name = re.sub(r"\b([ad]c)[ _-](coupled|gekoppelt)( on \w+put)?", r"\1\2", name)
    return " ".join(re.findall(r"[a-z]+|\d+|[^\W\da-z_]+", name))


def meaning(name: str) -> Meaning:
    words, unit = plain(name), unit_in(name)
    solar, produced = bool(_SOLAR.search(words)), bool(_YIELD.search(words))
    power, energy = bool(_POWER.search(words)), bool(_ENERGY.search(words))
    battery = bool(_BATTERY.search(words))
    # Loggers write "DC1 U" and "AC1 I", or "uPv1" and "iAc1".
    bare_letter = not unit and _LETTER_AND_SIDE.search(words)
    label = not (unit or power or energy or produced) and _NO_QUANTITY.search(words)
    in_other_unit = _OTHER_UNIT.search(unicodedata.normalize("NFKC", name).lower())
    # A statistic's name, as in Grafana's "kWh.last", says nothing of the quantity.
    subject = re.sub(r" (last|first)$|(?<=\d) min\b|^(last|max) (?=.*(energy|yield))", " ", words)
    subject = _MODEL.sub(" ", subject)
    elsewhere = battery or bool(_ELSEWHERE.search(subject))
    placed = not (elsewhere or solar or produced)
    metered, at_house = (placed and bool(each.search(words)) for each in (_METER, _HOUSE))
    return Meaning(
        unit=unit,
        is_power=is_power(unit) if unit else power if power != energy else None,
        other_quantity=bool(
            _OTHER_QUANTITY.search(subject) or in_other_unit or bare_letter or label
        ),
        elsewhere=elsewhere or metered or at_house,
        at_house=at_house and not metered,
        battery=battery,
        solar=solar,
        produced=produced,
        ac=bool(_AC.search(words)),
        dc=bool(_DC.search(words)),
        part=bool(_PART.search(words)),
        flow=bool(_FLOW.search(words)),
    )


def unit_in(name: str) -> str | None:
    """Return the unit in a name: the last one in brackets, or else the last one.

    "SE 5 kW" is an inverter's name, and has no unit.
    """
    for text in (*reversed(re.findall(r"[\[(]([^\[\]()]{1,12})[\])]", name)), name):
        words = "ws" if text == "J" else plain(re.sub(r"\d ?[kK][wW]\b", "", text))
        for prefix, time, joules in reversed(_UNIT.findall(words)):
            # Outside brackets, WS is the wind's speed or part of a name.
            if joules == "ws" and text is name and not name.endswith(("Ws", "_ws")):
                continue
            letters = f"{prefix[:1]}w{'s' if joules else time[:3] if time[:1] == 'm' else time[:1]}"
            return _UNIT_OF_LETTERS.get(letters)
    return None


def labels(names: list[str]) -> list[Counter[str]]:
    """Return the words that tell each name from the others, such as a device, phase or string."""
    known = (_SOLAR, _YIELD, _AC, _POWER, _ENERGY, _TOTAL, _MANNER)
    own = [
        Counter(word for word in plain(name).split() if not any(k.search(word) for k in known))
        for name in names
    ]
    shared = reduce(operator.and_, own)
    return [each - shared for each in own]


def has_own_name(name: str) -> bool:
    """Whether a name has a word that the owner chose, such as "barn" in "Red barn".

    Such a name may be an inverter's, although "red" is the grid in Spanish.
    """
    known = (_ELSEWHERE, _BATTERY, _OTHER_QUANTITY, _DC)
    own = [] if _METER.search(plain(name)) else list(labels([name, ""])[0])
    return any(len(word) > 3 and not any(k.search(word) for k in known) for word in own)


def numbers_in(label: Counter[str]) -> tuple[str, ...]:
    return tuple(word for word in label.elements() if word.isdigit() or _PART.fullmatch(word))


def hour_number(cell: str) -> int | None:
    """Return the hour in a cell such as "7", "07-08", "H7" or "7 PM"."""
    match = _HOUR_NUMBER.fullmatch(cell[:20].lower())
    if match and match[2] in ("am", "pm"):
        return int(match[1]) % 12 + 12 * (match[2] == "pm")
    return int(match[1]) if match else None


def _names(words: re.Pattern[str]) -> Callable[[str], bool]:
    return lambda name: bool(words.search(plain(name)))


names_time, names_hour, names_device = _names(_TIME), _names(_HOUR), _names(_DEVICE)
names_total, names_unit = _names(_TOTAL), _names(_UNIT_COLUMN)


def names_inverter(name: str) -> bool:
    return bool(_AC.search(plain(name))) and names_device(name)


def stamp_in(name: str) -> str | None:
    start, end = _START.search(plain(name)), _END.search(plain(name))
    return "start" if start else "end" if end else None


def date_order_in(name: str) -> str | None:
    """Return the order of day and month in a pattern such as dd.MM.yyyy or TT.MM.JJJJ."""
    for order, pattern in (("dmy", "[dtj]{2}.mm.[yja]{2}"), ("mdy", "mm.dd.yy")):
        if re.search(rf"(?<![a-z]){pattern}", name.lower()):
            return order
    return None
