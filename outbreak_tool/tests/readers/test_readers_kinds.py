"""Tables that allow several readings. Each is read rightly, or stops and offers the right flags."""

import numpy as np
import pandas as pd
import pytest
import shire
from numpy.testing import assert_array_equal
from shire import NAMES, as_options, offers

from spatial_sir.readers import InputError

RNG = np.random.default_rng(0)
NEW = RNG.poisson(np.outer(6 + 40 * np.exp(-(((np.arange(24) - 11) / 5) ** 2)), [1, 2, 0.7, 1.4]))
WEEKS = pd.date_range("2024-01-01", periods=24, freq="7D")
MONTHS = pd.date_range("2021-01-01", periods=24, freq="MS")
DAYS = pd.date_range("2024-01-15", periods=24)
SITES = pd.DataFrame({"site": NAMES, "code": [1, 2, 3, 4], "population": [5e5, 9e5, 3e5, 7e5]})


def cells(times=WEEKS, values=NEW):
    """A row for each site and time, with every column that a publisher might give."""
    site, k = np.divmod(np.arange(values.size), len(values))
    when, n = times[k], values.T.ravel()
    names = np.array(NAMES)[site]
    return pd.DataFrame(
        {
            "site": names,
            "code": site + 1,
            "date": when.astype(str),
            "n": n,
            "row": np.arange(len(n)),
        }
        | {"year": when.year, "month": when.month, "day": when.day, "step": k + 1}
        | {"ym": when.strftime("%Y%m"), "mon": when.strftime("%b"), "tests": 9 * n + 211 + k}
        | {"rate": (n / 7.3).round(2), "area": 40511.9 + 900 * site, "today": "2025-03-14"}
        | {"parent": np.array(NAMES)[np.minimum(site, 2)], "deaths": n // 9}
    )


def form(frame, columns):
    """CSV of some columns, each given as its name or as "heading=name"."""
    pairs = [column.split("=") for column in columns.split(",")]
    return frame[[pair[-1] for pair in pairs]].to_csv(index=False, header=[p[0] for p in pairs])


def split(**levels):
    """The weekly cells once for each level, with its own counts."""
    return pd.concat(cells(values=n).assign(level=k.strip("_")) for k, n in levels.items())


def listed(kept, others, size=500):
    """A row for each case, whose level is one of `kept`, and rows of `others` that are no cases."""
    rows = cells().loc[lambda table: table.index.repeat(table["n"])]
    rest = rows.sample(size, random_state=0).assign(level=RNG.choice(others or [""], size))
    rows = pd.concat([rows.assign(level=RNG.choice(kept, len(rows))), rest[: size * bool(others)]])
    noise = {"sex": RNG.integers(1, 3, len(rows)), "town": RNG.integers(1, 9, len(rows))}
    born = pd.Timestamp("1950") + pd.to_timedelta(RNG.integers(0, 20000, len(rows)), "D")
    return rows.assign(row=range(len(rows)), born=born, **noise)


def wide(values=NEW, times=None, corner="site"):
    return shire.table([corner, *(times or WEEKS.astype(str))], NAMES, values.T)


def two_headers(upper, lower, *values):
    rows = np.stack(values, axis=1).reshape(-1, 4)
    return ",".join(upper) + "\n" + wide(rows, lower[1:], lower[0])


A, OTHER = RNG.binomial(NEW, 0.4), RNG.poisson(NEW / 3)
M, W, D = cells(MONTHS), cells(), cells(DAYS)
DATES, BARE = list(WEEKS.astype(str)), wide().partition("\n")[2]
DIPS = np.where(RNG.random(NEW.shape) < 0.15, -RNG.integers(1, 5, NEW.shape), NEW)
DIPS[0] = NEW[0]
BY_YEAR = [f"{name},{year}" for name in NAMES for year in (2021, 2022)]
# The times, the file, any flags; and the flags to be offered, or None if it is to be read at once.
KINDS = {
    "months in Thai": (MONTHS, form(M, "จังหวัด=site,ปี=year,เดือน=month,cases=n"), "", None),
    "months in Chinese": (
        MONTHS,
        form(M, "發病年份=year,發病月份=month,縣市=site,病例數=n"),
        "",
        None,
    ),
    "months called a period": (MONTHS, form(M, "site,year,period=month,cases=n"), "", None),
    "months called time": (MONTHS, form(M, "site,year,time=month,cases=n"), "", None),
    "months called weeks": (MONTHS, form(M, "site,year,week=month,n"), "", "--time-unit month"),
    "months and a calendar": (MONTHS, form(M, "site,yr=year,month,n"), "--week-start sunday", None),
    "months in one number": (MONTHS, form(M, "site,nengetsu=ym,n"), "", None),
    "months as floats": (MONTHS, form(M.assign(ym=M.ym + ".0"), "site,ym,n"), "", None),
    "months written M01": (MONTHS, form(M.assign(m="M" + M.ym.str[4:]), "site,year,m,n"), "", None),
    "months by name": (MONTHS, form(M, "site,rok=year,miesiac=mon,n"), "", None),
    "months and a date of export": (MONTHS, form(M, "site,year,month,date=today,n"), "", None),
    "months and row numbers": (MONTHS, form(M, "=row,site,vuosi=year,kk=month,n"), "", None),
    "one year of months": (MONTHS[:12], form(M[M.year < 2022], "site,year,mm=month,n"), "", None),
    "part of a year": (
        MONTHS[:9],
        form(M[M.step < 10], "site,year,mm=month,n"),
        "",
        "--time-unit month",
    ),
    "months across": (
        MONTHS,
        shire.table(["site,year", *map(str, range(1, 13))], BY_YEAR, NEW.T.reshape(8, 12)),
        "",
        None,
    ),
    "weeks in Polish": (WEEKS, form(W, "powiat=site,rok=year,tydzien=step,liczba=n"), "", None),
    "weeks beside months": (WEEKS, form(W, "site,year,month,week=step,n"), "", None),
    "weeks and a release": (WEEKS, form(W, "site,release_date=today,year,week=step,n"), "", None),
    "days in three columns": (DAYS, form(D, "site,year,month,dd=day,cases=n"), "", None),
    "days beside months": (DAYS, form(D, "site,paiva=date,year,month,cases=n"), "", None),
    "days beside tests": (DAYS, form(D, "dep=code,quand=date,P=n,T=tests"), "", "--count-column P"),
    "a rate beside the count": (WEEKS, form(W, "site,date,taxa=rate,ill=n"), "", None),
    "fractions beside the count": (WEEKS, form(W, "site,date,x=rate,y=n"), "", None),
    "an area beside the date": (WEEKS, form(W, "site,km2=area,pvm=date,cases=n"), "", None),
    "a parent with most names": (WEEKS, form(W, "district=parent,unit=site,date,n"), "", None),
    "a parent called site": (WEEKS, form(W, "site=parent,unit=site,date,n"), "", None),
    "numbered sites and weeks": (WEEKS, form(W, "year,week=step,lan=code,n"), "", None),
    "numbered sites and rows": (WEEKS, form(W, "=row,lan=code,date,deaths,cases=n"), "", None),
    "sexes": (
        WEEKS,
        form(split(M=A, F=NEW - A), "=row,site,date,k=level,n"),
        "",
        "--duplicates sum",
    ),
    "a total with some unknown": (
        WEEKS,
        form(split(_0=NEW, _1=A, _2=RNG.binomial(NEW - A, 0.88)), "site,date,grp=level,n"),
        "--duplicates sum",
        "--where grp=0",
    ),
    "diseases in a column": (
        WEEKS,
        form(split(Flu=NEW, Mumps=OTHER), "site,date,tauti=level,n"),
        "",
        "--where tauti=Flu",
    ),
    "diseases added up": (
        WEEKS,
        form(split(Flu=NEW, Mumps=OTHER), "site,date,disease=level,n"),
        "--duplicates sum",
        "--where disease=Flu",
    ),
    "a table with a status": (
        WEEKS,
        form(split(confirmed=NEW, discarded=OTHER), "site,date,class=level,n"),
        "--duplicates sum",
        "--where class=confirmed",
    ),
    "stacked tables": (
        WEEKS,
        f"Report\nFlu\n{wide()}\nMumps\n{wide(OTHER)}",
        "--duplicates last",
        "--where title=Flu",
    ),
    "stacked long tables": (
        WEEKS,
        f"Mumps\n{form(cells(values=OTHER), 'site,date,n')}\nFlu\n{form(W, 'site,date,n')}",
        "--duplicates sum",
        "--where title=Flu",
    ),
    "sections under one header": (
        WEEKS,
        wide(OTHER).replace("\n", "\nMumps\n", 1) + f"Flu\n{BARE}",
        "--duplicates sum --unknown-sites drop",
        "--where title=Flu",
    ),
    "a table for each site": (
        WEEKS,
        "\n".join(f"{name}\n{form(W[W.site == name], 'date,cases=n')}" for name in NAMES),
        "",
        None,
    ),
    "measures under merged weeks": (
        WEEKS,
        two_headers(
            ["site", *(f"{d}," for d in DATES)], ["", *["deaths", "cases"] * 24], OTHER, NEW
        ),
        "",
        None,
    ),
    "weeks under diseases": (
        WEEKS,
        "," + "Flu," * 24 + "Mumps" + "," * 23 + "\n" + wide(np.vstack([NEW, OTHER]), DATES * 2),
        "",
        "--count-column flu",
    ),
    "discarded in Spanish": (
        WEEKS,
        form(listed(["Confirmado"], ["Descartado"]), "municipio=site,fecha=date,cls=level"),
        "",
        "--where cls=Confirmado",
    ),
    "probable cases too": (
        WEEKS,
        form(listed(["confirmed", "probable"], ["not a case"]), "id=row,site,date,dx=level"),
        "",
        "--where 'dx=confirmed|probable'",
    ),
    "a status in codes": (
        WEEKS,
        form(listed([2], [1, 3]), "id=row,site,date,ESTATUS_CASO=level"),
        "--layout cases",
        "--where ESTATUS_CASO=2",
    ),
    "results of tests": (
        WEEKS,
        form(listed(["Positive"], ["Negative", "Pending"]), "site,date,pcr_result=level"),
        "",
        "--where pcr_result=Positive",
    ),
    "outcomes": (WEEKS, form(listed(["alive", "dead"], []), "site,date,status=level"), "", None),
    "dates of birth": (WEEKS, form(listed([1], []), "site,birth_date=born,ill=date"), "", None),
    "towns numbered afresh": (
        WEEKS,
        form(listed([1], []), "id=row,ken=code,city=town,sex,date"),
        "--layout cases --unknown-sites drop",
        "--site-column ken",
    ),
}


@pytest.fixture
def read(tmp_path):
    read = shire.reader(tmp_path)
    return lambda text, flags="": read(text, SITES, **as_options(flags))


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_is_read_rightly_or_offers_the_right_flags(read, kind):
    times, text, flags, remedy = KINDS[kind]
    if remedy:
        with pytest.raises(InputError) as stop:
            read(text, flags)
        assert remedy in offers(stop.value), stop.value
        assert "--duplicates" in remedy or "--duplicates" not in str(stop.value)
    outbreak = read(text, f"{flags} {remedy or ''}")
    assert_array_equal(outbreak.counts, NEW[: len(times)])
    assert list(outbreak.times) == list(times)


@pytest.mark.parametrize("columns", ["site,date,n", "site,date,confirmados=n"])
def test_totals_with_corrections_are_never_taken_for_new_cases(read, columns):
    text = form(cells(values=DIPS.cumsum(axis=0)), columns)
    with pytest.raises(InputError) as stop:
        read(text)
    outbreak = read(text, offers(stop.value)[0])
    assert_array_equal(outbreak.counts, DIPS.clip(0))
    assert outbreak.balance[:2] == (DIPS.sum(), DIPS.clip(0).sum())


def test_new_cases_are_not_made_into_totals_by_a_remedy(read):
    with pytest.raises(InputError, match="negative counts") as stop:
        read(form(W, "site,date,n"), "--cumulative")
    assert not offers(stop.value)


def test_weekly_totals_at_uneven_dates_lose_no_case(read):
    dates = WEEKS + pd.to_timedelta(6 + np.isin(np.arange(24), [3, 4, 9]), "D")
    text = form(
        cells(dates.insert(0, WEEKS[0]), np.vstack([0 * NEW[0], NEW]).cumsum(0)), "site,date,n"
    )
    with pytest.raises(InputError, match="out of step") as stop:
        read(text)
    outbreak = read(text, *offers(stop.value))
    assert_array_equal(outbreak.counts.sum(axis=0), NEW.sum(axis=0))
    assert np.abs(outbreak.counts - NEW).max() <= NEW[[3, 4, 9]].max() / 7


def test_a_large_loss_stops_the_run_unless_it_is_allowed(read):
    text = form(D[(D.step != 6) & (D.step != 13) & (D.step < 22)], "site,date,n")
    with pytest.raises(InputError, match="cases would be lost") as stop:
        read(text, "--weekly")
    kept = np.delete(NEW[:21], [5, 12], axis=0).sum()
    assert read(text, f"--weekly {offers(stop.value)[0]}").balance == (kept, kept, {})
    assert read(text, "--weekly --allow-loss").balance[:2] == (kept, NEW[14:21].sum())


@pytest.mark.parametrize("totals", [False, True])
@pytest.mark.parametrize("layout", ["long", "sites across", "times across"])
def test_the_balance_accounts_for_every_case(read, layout, totals):
    values = NEW.cumsum(axis=0) if totals else NEW
    text = {
        "long": form(cells(DAYS, values), "site,date,n"),
        "sites across": shire.sites_across(times=DAYS.astype(str).tolist(), values=values),
        "times across": wide(values, DAYS.astype(str).tolist()),
    }[layout]
    outbreak = read(text, "--ignore Dunmore --weekly --since 2024-01-22" + " --cumulative" * totals)
    left_out = {
        "of other sites": NEW[:, 3].sum(),
        "outside the dates kept": NEW[:7, :3].sum(),
        "in part weeks": NEW[21:, :3].sum(),
    }
    assert outbreak.balance == (NEW.sum(), NEW[7:21, :3].sum(), left_out)
    assert f"Balance:    {NEW.sum():,} cases in the file" in outbreak.describe()


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (wide() + "\n" + wide(OTHER), "--duplicates sum"),
        (form(W, "site,date,value=rate"), ""),
        (form(cells().assign(q=W.step % 4 + 1, y=2000 + W.step // 4), "site,year=y,q,n"), ""),
        (wide().replace("Alder", "Elm").replace("Birch", "Fir").replace("Cedar", "Oak"), ""),
        (f"Flu\n{wide()}\nMumps\n{wide(OTHER, DATES[::-1])}", "--unknown-sites drop"),
    ],
    ids=["untitled tables", "rates", "quarters", "other places", "other headings"],
)
def test_nothing_is_offered_to_get_past_what_is_not_understood(read, text, flags):
    with pytest.raises(InputError) as stop:
        read(text, flags)
    assert not offers(stop.value), stop.value


def test_a_list_says_what_it_counted(read):
    outbreak = read(form(listed(["A1", "B2"], []), "site,date,luokka=level"))
    assert "counted every row, whatever its 'luokka'" in outbreak.describe()


def test_delphis_issues_are_mmwr_weeks_and_leak_nothing(read):
    rows = "".join(
        f"Alder,2026{t:02},2026{v:02},{t + v}\n" for v in (2, 3) for t in range(1, v + 1)
    )
    outbreak = read("geo_value,time_value,issue,value\n" + rows, "--as-of-column issue")
    assert list(outbreak.versions.dates.astype(str)) == ["2026-01-17", "2026-01-24"]
    assert str(outbreak.times[0].date()) == "2026-01-04"
    assert outbreak.as_of("2026-01-23").counts[:, 0].tolist() == [3, 4]


def test_parquet_is_read_as_the_hubs_write_it(read):
    pytest.importorskip("pyarrow")
    table = W.assign(date=(pd.to_datetime(W.date) + pd.Timedelta(days=6)).dt.date, n=W.n / 1)
    data = (
        table[["date", "site", "n"]]
        .set_axis(["target_end_date", "location", "observation"], axis=1)
        .to_parquet()
    )
    assert_array_equal(read(data).counts, NEW)
    assert list(read(data).times) == list(WEEKS)
    with pytest.raises(InputError, match="not a readable Parquet file"):
        read(data[:-30])


def test_a_site_called_all_is_kept_beside_a_true_total(tmp_path):
    sites = "site,population\nAlder,900\nBirch,800\nall,700\nDunmore,600\nTotal,3000\n"
    counts = shire.long().replace("Cedar", "all")
    outbreak = shire.reader(tmp_path)(counts, sites, None, links_optional=True)
    assert_array_equal(outbreak.counts, shire.COUNTS)
