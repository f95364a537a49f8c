"""Words that are recognised in tables. Each role lists patterns for `words(name)`, best first."""

import re

from .labels import words


def _containing(alternatives: str) -> str:
    return rf"(.* )?({alternatives})( .*)?"


_PLACE = (
    "site|location|place|area|region|regione|regiao|district|distrito|province|provincia|state"
    "|estado|county|department|departement|departamento|municipality|municipio|commune|city"
    "|country|zone|kreis|landkreis|bundesland|uf"
)
_DATE = "date|data|datum|fecha|meldedatum|datetime|timestamp|onset"
_WEEK = "week|wk|epiweek|isoweek|mmwrweek|yearweek|weeknum|semana|semaine|settimana|woche|kw|se"
_CASES = "cases|casos|casi|cas|falle|faelle|anzahl|incidence"
_CODE = "code|codice|codigo|id|fips|geoid|iso|nuts|pcode|abbreviation|abbr|sigla|ags"
_NAME = "name|label|nome|nombre|nom|denominazione"

SITE = (
    "site",
    rf"({_PLACE}) ?({_NAME})|({_NAME}) ({_PLACE})",
    _PLACE,
    _NAME,
    rf"({_PLACE}) ?({_CODE})|({_CODE})( {_PLACE})?",
)
PLACE = (_containing(rf"({_PLACE})(name|code|id)?"),)
SITE_KEY = (_containing(rf"({_PLACE})?({_CODE}|{_NAME})\d?"), _PLACE)
WEEK = (_containing(_WEEK),)
TIME = ("date", "time", _containing(_DATE), *WEEK, "t|day|step|time ?step|period|interval")
YEAR = (_containing("year|yr|epiyear|isoyear|mmwryear|ano|anno|annee|jahr"),)
MONTH = ("month|mes|mese|mois|monat",)
COUNT = (
    "counts?",
    "(new|weekly|daily|incident) ?cases|nuovi positivi|casos (novos|nuevos)",
    rf"{_CASES}|case ?counts?",
    _containing(f"{_CASES}|counts?"),
    "n|value|freq|frequency|confirmed",
)
POPULATION = (
    "population",
    "pop|(total )?(population|pop)( total| size)?|inhabitants|residents|einwohner|bevolkerung"
    "|popolazione|poblacion|populacao|habitantes",
    r"(population|pop) ?(est|estimate)? ?[\d ]+|\d+ population",
    "n",
)
LONGITUDE = (
    "longitude",
    "lon|long|lng",
    _containing("longitud|longitude|longitudine|lon|long|lng"),
)
LATITUDE = ("latitude", "lat", _containing("latitud|latitude|latitudine|lat"))
WEIGHT = ("weights?|w|peso|poids|gewicht",)
ENDS = (r"(site|node|region|area|district) ?[ab12ij]|from|to|source|target|neighbou?r",)
# Numbers that a list of cases may hold without being a table of counts.
NOT_A_COUNT = (
    _containing(f"{_CODE}|age|edad|idade|eta|sex|lat|latitude|lon|long|longitude|zip|postcode"),
    "|case|case ?(id|no|number)|patient|record|row|index",
    *WEEK,
    *YEAR,
    *MONTH,
)
COLUMN = (*SITE, *TIME, *YEAR, *COUNT, *POPULATION, *WEIGHT, *ENDS)
TOTAL = (
    "(grand |sub ?)?(totals?|totale|totales|totaal|totaux)( .*)?|.* total",
    "sum|summe|gesamt|insgesamt|overall|итого|合计|合計",
    "all|all (sites|regions|districts|areas|ages)",
)

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "nd", "n.d.", "n.a."}
MISSING |= {"-", "--", "\u2013", "—", ".", "..", "...", "?"}


def is_a(role: tuple[str, ...], name: str) -> bool:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)  # OnsetDate
    return any(re.fullmatch("|".join(role), words(form)) for form in (name, spaced))
