"""Words that are recognised in tables. Each role lists patterns for `words(name)`, best first."""

import re
from functools import lru_cache

from .labels import LONGEST_LABEL, words


def _containing(alternatives: str) -> str:
    return rf"(.* )?({alternatives})( .*)?"


def _any_of(alternatives: str) -> tuple[str, ...]:
    """The role of names that hold one of these words."""
    return (_containing(alternatives),)


_PLACE = (
    "site|location|place|area|region|regione|regiao|district|distrito|province|provincia|state"
    "|estado|county|department|departement|departamento|municipality|municipio|commune|city"
    "|country|zone|kreis|landkreis|bundesland|uf|org(ani[sz]ation)? ?unit"
    "|entidad|prefecture|borough|canton|governorate|ward|gemeinde|gemeente|comuna|comune|geo value"
)
_DATE = "date|data|datum|fecha|meldedatum|datetime|timestamp|onset"
_WEEK = (
    "week|wk|epiweek|isoweek|mmwrweek|yearweek|weeknum|semana|semaine|settimana|woche|kw|se|ew"
    r"|epiwk|(melde|kalender)woche|semanas? ?epi\w*|sem ?(epi\w*|not|pri)"
)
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
PLACE = _any_of(rf"({_PLACE})(name|code|id)?")
SITE_KEY = (_containing(rf"({_PLACE})?({_CODE}|{_NAME})\d?"), _PLACE)
WEEK = (_containing(_WEEK),)
TIME = (
    "date",
    "time",
    _containing(_DATE),
    *WEEK,
    "t|day|dia|jour|giorno|tag|step|time ?step|period|interval|time value",
    "sem|periodo|periode|period ?(id|name|code)",
)
AS_OF = _any_of("as ?of|version|vintage|issue|snapshot|datenstand|released?|updated?")
STARTING = _any_of(
    r"\w*(start|begin|commenc)\w*|ini|ini[cz]\w*|debut|\w*anfang|from"
    r"|desde|first day|week of|w ?c"
)
ENDING = _any_of(
    r"(\w*week|wk|\w*period|date)?end(ing|ed|s)?(date|day|dt|on|ofweek)?|w ?e|last ?day\w*"
    r"|until|through|thru|date to|to date|fin|fim|fine|termin\w+"
    r"|(fecha|dat[ae]|dia) ?(final|fin|fim)"
    r"|finaliz\w+|cierre|hasta|ate|(wochen)?ende|enddatum|bis|eind\w*|weekeinde"
)
WEEK_ENDING = _any_of(r"(weeks?|wk) ?end(ing|ed)?(date)?|w e|fin de (la )?sema\w+")
# The epidemiological weeks of the Americas. In French the term is mostly used of ISO weeks.
SUNDAY_WEEKS = (
    _containing(
        r"\w*mmwr\w*|cdc ?(week)?|epi ?(week|wk|year|yr|w)\w*|epi|epid|epidem"
        r"|epidemiologic(al|a|o)?|se|ew|(sem|semanas?|ano) ?epi\w*|sem (not|pri)"
    ),
    "time value|issue",  # Delphi's
)
ISO_WEEKS = _any_of(r"iso ?(week|wk|year)?|\w*woche|kw|semaine")
YEAR = _any_of("year|yr|epiyear|isoyear|mmwryear|ano|anio|anno|annee|jahr")
_MONTH = "month|mes|mese|mois|monat|maand"
MONTH = (rf"(calendar |report(ing)? )?({_MONTH}) ?(name|number|num|no)?",)
MONTHLY = _any_of(rf"\w*({_MONTH}|monthly|yyyymm)")
STEPS = ("t|time|step|time ?step|period|interval",)
PERIOD = _any_of("period[eo]? ?(id|name|code)?|pe")  # DHIS2 writes a month 201601
COUNT = (
    "counts?",
    "(new|weekly|daily|incident) ?cases|nuovi positivi|casos (novos|nuevos)",
    rf"{_CASES}|case ?counts?",
    _containing(f"{_CASES}|counts?"),
    "n|value|freq|frequency|confirmed",
    "observation|observed|confirm",
    "number|num|numero|nombre|nb|valor|valeur|wert|aantal|fallzahl|notificacoes|notifications",
)
RATE = _any_of(
    r"rates?|ratio|per ?(cent|capita|million|thousand|\d\w*)|(por|pour|pro|je|x) ?\d\w*|\w*100k"
    r"|\w*100 ?000|pct|percent\w*|proportion|share|tasa|taxa|taux|tasso|coef\w*|avg|average"
    "|mean|smoothed"
)
INCIDENCE = _any_of("incidence|incidencia|incidenza|inzidenz|incidentie")
YEAR_TO_DATE = _any_of("ytd|(year|season) ?to ?date|(this|current) (year|season)")
CUMULATIVE = (_containing(r"(a?c|k)umul\w*|cum"), *YEAR_TO_DATE)
_DAYS = "d|days?|t|tage?n?|j|jours|dias|giorni|gg|dagen"
# The sum of the last so many days; the digits, if there are any, say how many.
ROLLING = _any_of(
    rf"[a-z]*([2-9]|[1-3]\d) ?({_DAYS})(sum|total)?|(sum|roll|last)\d\d?"
    rf"|(seven|sieben) ?({_DAYS})"
    r"|rolling|moving|glissante?s?|gleitende?|movel|movil|(last|past|previous) week"
    r"|weekly (new )?(cases|counts?|sum|total)"
)
AVERAGE = _any_of("avg|average|mean|smoothed|media|moyenne|mittel(wert)?|promedio")
OTHER_OUTCOME = (
    _containing(r"deaths?|fatal\w*|obitos|deces|muertes|tests?|tested|population|pop|expected"),
    "(cumulative )?other people affected",  # by an HXL tag
)
NOT_CASES = (*OTHER_OUTCOME, *RATE, *INCIDENCE, _containing("recovered|vaccinated"))
DISEASE = (
    _containing("diseases?|illness|pathogen|enfermedad|doenca|agravo|maladie|krankheit|erreger"),
)
# What divides people, as a heading or as a value, so that its rows can be added up.
PART = (
    _containing(r"ages?\w*|edad|idade|etari[oa]|eta|alters?\w*|sex[eo]?|sesso|gender|geschlecht"),
    _containing("race|ethnicity|outcome|(un)?vaccinated|facility|hospital|clinic|laboratory"),
    r"[fmw]|(fe)?males?|(wo)?men|masculin[oe]?|fem[ei]nin[oe]?|hombres?|mujer(es)?",
    *PLACE,
)
# A column that says which rows are cases, and its values.
CLASSIFICATION = (
    _containing(r"[ck]lass?if\w*|classi fin|case (status|def\w*|type)|estatus|confirm\w*|is case"),
    "(final )?(status|statut|class)( code)?|estado (del )?caso|fallstatus",
    _containing(r"result\w*|pcr|rdt|discarded"),
)
STATUS = (*CLASSIFICATION, _containing(r"status|statut|diagnos\w*"))
CONFIRMED = (r"(?!.*\b(not?|non|nao|nicht)\b).*\b(confirm|conferm|bestatig|positi[vf]).*",)
DISCARDED = (
    _containing(r"d[ie]scar[dt]\w*|ruled out|no[tn]? (a )?cas[eo]?|excl[uy]\w*|reject\w*|ecarte"),
    _containing("kein fall|infirme|scartato|verworfen|ausgeschlossen|duplicate"),
)
NEGATIVE = _any_of(r"negati[vf]\w*|not (detected|confirmed)|false|no")
POPULATION = (
    "population",
    "pop|(total )?(population|pop)( total| size)?|inhabitants|residents|einwohner|bevolkerung"
    "|popolazione|poblacion|populacao|habitantes",
    r"(population|pop) ?(est|estimate)? ?[\d ]+|\d+ population",
    "n",
)
AGE = _any_of("ages?|birth|born|edad|idade|eta|alter\\w*|geburt\\w*|nacimiento|nascimento")
LONGITUDE = (
    "longitude",
    "lon|long|lng",
    _containing("longitud|longitude|longitudine|lon|long|lng"),
)
LATITUDE = ("latitude", "lat", _containing("latitud|latitude|latitudine|lat"))
WEIGHT = ("weights?|w|peso|poids|gewicht",)
ORIGIN = _any_of(r"from|source|origin|orig|orige[mn]|origine|home|residence|von")
FOCAL = _any_of("focal")  # in spatial weights, the site on which its neighbours act
DESTINATION = (_containing(r"to|target|dest|destin\w+|work|workplace|nach"), *FOCAL)
_NEIGHBOUR = r"neighbou?r|adjacent|vecin[oa]|vizinh[oa]|voisin|nachbar|vicin[oi]|limitrof[eo]"
NEIGHBOURS = _any_of(rf"({_NEIGHBOUR})(s|n|ing)?\d*|borders|nbrs?\d*|nb\d*")
ENDS = (
    r"(site|node|region|area|district) ?[ab12ij]|from|to|source|target|focal|neighbou?r",
    "origin|destination|orige[mn]|destino",
)
TALLY = ("(n|num|number|count|no)( .*)?|.* count|degree|length|distance",)
# A column that says whether the pair in its row is linked.
LINKED = (
    rf"((is|are|has|shares?|shared|common|es|son|sao|est|ist) ?(a )?)?(({_NEIGHBOUR})(s|n|ing)?"
    r"|adj|adjacency|ad[jy]acente?s?|border(s|ing)?|contig\w*|link(ed)?|connect(ed|ion)|edge"
    r"|touch(es|ing)?|intersects|queen|rook|benachbart|angrenzend|colinda\w*|confina\w*"
    "|front(era|eira|iere)|value)",
)
MAYBE_LINKED = (r".*(neighbo|adj|border|contig|touch|link|connect|vecin|vizinh|voisin|nachbar).*",)
# Numbers that a list of cases may hold without being a table of counts.
NOT_A_COUNT = (
    _containing(f"{_CODE}|age|edad|idade|eta|sex|lat|latitude|lon|long|longitude|zip|postcode"),
    "|case|case ?(id|no|number)|patient|record|row|index",
    *WEEK,
    *YEAR,
    *MONTH,
)
NOT_SITES = (
    *TIME,
    *YEAR,
    *MONTHLY,
    *COUNT,
    *AGE,
    *PART[:1],
    *STATUS,
    *NOT_CASES,
    NOT_A_COUNT[1],
    "id",
)
NOT_TIMES = (*COUNT, *POPULATION, *AGE, PART[0])
COLUMN = (*SITE, *TIME, *YEAR, *COUNT, *POPULATION, *WEIGHT, *ENDS)
TOTAL = (
    "(grand |sub ?)?(totals?|totale|totales|totaal|totaux)( .*)?|.* total",
    "sum|summe|gesamt|insgesamt|overall|итого|合计|合計",
    "all|all (sites|regions|districts|areas|ages)",
)
# Columns of numbers, beside the sites of a wide table, that are not misspelt sites.
ASIDE = (*TOTAL, *TIME, *YEAR, *MONTH, "|id|index|row")
# A stratum that holds the others. These are not looked for among sites: Alle is a village.
ALL_STRATA = (
    *TOTAL,
    r"(all|alle|tod[oa]s|tous|toutes|tutt[ei]|both|ambos)( (\w+ )?(ages?|age groups|sexe?s|genders"
    r"|alter\w*|edades|idades|sexos|eta))?|ensemble",
)
FOOTNOTE = re.compile(
    r"(?i)[#*†] |-{3,}|(source|note|nota|fonte|fuente|quelle|legenda|hinweis|anmerkung)(s|e|en)? ?:"
)
HXL_TAG = re.compile(r"#[a-z]\w*( ?\+ ?\w+)*", re.IGNORECASE)
# What the tags of the Humanitarian Exchange Language mean here, each with a space before a "+".
_ILL = (
    r"infect\w*|cases?|confirmed|suspected|probable|positive|ill|sick|hospitali[sz]ed|admitted"
    r"|cholera|awd|covid\w*|ebola|measles|dengue|malaria|mpox|flu|influenza|zika"
)
_NOT_ILL = "killed|dead|deaths?|tested|recovered|vaccinated|pct|rate|ratio|per100\\w+|avg"
_NEUTRAL = r"new|total|cum\w*|num|count|all|ind|daily|weekly|monthly|reported|[fm]|children|adults"
HXL = {
    r"#date.*\+year\b.*": "year",
    r"#date.*\+epi_?week\b.*": "epiweek",
    r"#date.*\+week\b.*": "week",
    r"#date.*\+month\b.*": "month",
    r"#date.*": "date",
    rf"#affected.*\+({_NOT_ILL})\b.*": "other people affected",
    rf"#affected(.*\+({_ILL})\b.*|( \+({_NEUTRAL}))*)": "cases",
    r"#affected.*": "other people affected",
    r"#population.*": "population",
    r"#geo.*\+lon.*": "longitude",
    r"#geo.*\+lat.*": "latitude",
    r"#(adm\d|loc|country|region).*\+code.*": "code",
    r"#(adm\d|loc|country|region).*": "name",
}
HXL_QUALIFIERS = {"start": "start", "end": "end", "cum": "cumulative", "cumulative": "cumulative"}

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "nd", "n.d.", "n.a."}
DASHES = {"-", "--", "\u2010", "\u2013", "—", "\u2212"}
MISSING |= {*DASHES, ".", "..", "...", "…", "?"}
UNDATED = MISSING | {"unknown", "ignorado", "ignorada", "em branco", "ign/branco", "unbekannt"}
YES = {"true", "t", "yes", "y", "x", "si", "sí", "sì", "sim", "s", "oui", "ja", "wahr", "vrai"}
YES |= {"verdadero", "verdadeiro", "vero", "waar"}
NO = {"false", "f", "no", "n", "não", "nao", "non", "nein", "nee", "falsch", "faux", "falso"}
NO |= {"onwaar"}


@lru_cache(maxsize=1 << 16)
def is_a(role: tuple[str, ...], name: str) -> bool:
    if len(name) > LONGEST_LABEL:
        return False
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)  # OnsetDate
    return any(re.fullmatch("|".join(role), words(form)) for form in {name, spaced})
