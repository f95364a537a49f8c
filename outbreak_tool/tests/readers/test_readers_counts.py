"""Kinds of file whose counts or dates are easily misread, each in several real forms."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import shire
from numpy.testing import assert_array_equal
from shire import (
    CODES,
    COUNTS,
    MONDAY,
    NAMES,
    SITES,
    SUNDAY,
    long,
    sites_across,
    times_across,
    weeks,
)

from spatial_sir.readers import InputError
from spatial_sir.readers.tables import archives
from spatial_sir.readers.times.week_numbers import first_day


@pytest.fixture
def read(tmp_path):
    return shire.reader(tmp_path)


def assert_is_shire(outbreak, first=MONDAY):
    assert_array_equal(outbreak.counts, COUNTS)
    assert list(outbreak.times.astype(str)) == (weeks(first=first) if first else list("12345"))


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue()


def tarred(text):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("export/cases.csv")
        entry.size = len(text)
        archive.addfile(entry, io.BytesIO(text))
    return data.getvalue()


def workbook(text):
    pd.read_csv(io.StringIO(text)).to_excel(data := io.BytesIO(), index=False)
    return data.getvalue()


def merged(text, columns=1):
    """The first columns blank wherever they repeat the row above."""
    rows = [line.split(",") for line in text.splitlines()]
    return "\n".join(
        ",".join(
            "" if c < columns and row[: c + 1] == above[: c + 1] else x for c, x in enumerate(row)
        )
        for above, row in zip([[], *rows], rows, strict=False)
    )


TIDY = long().encode()
BOTH = np.hstack([COUNTS // 5, COUNTS])
HXL = "Zone de santé,Jour du rapport,Malades,Morts\n#adm2 +name,#date+reported,#affected+infected,"
SAME = {
    "gzip": gzip.compress(TIDY),
    "bzip2": bz2.compress(TIDY),
    "xz of utf-16": lzma.compress(long().encode("utf-16")),
    "zip": zipped(**{"a/cases.csv": TIDY, "README.txt": "Hello", "__MACOSX/a/._cases.csv": "x"}),
    "tar.gz": tarred(TIDY),
    "zipped workbook": zipped(**{"cases.xlsx": workbook(long())}),
    "hxl names the columns": long(HXL + "#affected+killed", "{site},{time},{n},0"),
    "hxl with a gap": long("site,by,date,cases\n#adm1,,#date,#affected", "{site},fax,{time},{n}"),
    "hxl alone": long("#adm1+code,#date,#affected+infected", "{code},{time},{n}"),
    "hxl below a title": "Cholera,,\n" + long("District,Date,Cases\n#adm2,#date,#affected"),
    **{
        f"label {form}": long(
            names=[f'"{form}"'.format(*pair) for pair in zip(CODES, NAMES, strict=True)]
        )
        for form in (
            "{0} - {1}",
            "{1} ({0})",
            "{0}_{1}",
            "[{0}] {1}",
            "{1} {0}",
            "{0} {1} County",
            "9{0} {1}",
            "{1}, {0}",
        )
    },
    "merged sites": merged(long()),
    "merged sites in a workbook": workbook(merged(long())),
    "merged codes and names": merged(long("code,name,date,cases", "{code},{site},{time},{n}"), 2),
    "merged dates": merged(long("date,site,cases", "{time},{site},{n}", by_site=False)),
    "merged years": merged(sites_across(corner="year,week", times=weeks("2024,{n}"))),
    "merged with subtotals": re.sub(r"\n(?=[BCD])", "\n,Total,9\n", merged(long())),
    "a row for the label": re.sub(r"(?m)^([A-D]\w+),", r"\1,,\n,", merged(long())),
    "rate first": long("site,date,incidence,n", "{site},{time},{rate},{n}"),
    "cases per 100k": long("site,date,cases_per_100k,value", "{site},{time},{rate},{n}"),
    "case rate": long("site,date,cases rate,cases reported", "{site},{time},{rate},{n}"),
    "rate called value": long("site,date,value,ill", "{site},{time},{rate},{n}"),
    "incidence beside a strange name": long("site,date,incidence,ill", "{site},{time},{rate},{n}"),
    "rate beside number": long("site,date,rate,number", "{site},{time},{rate},{n}"),
    "R's prefix before codes": sites_across([f"cases_{code}" for code in CODES]),
    "TabNet's last line": long() + "&\n",
    "count of deaths": long("site,date,death_count,n", "{site},{time},{a},{n}"),
    "N is the population": long("site,date,incidence,N", "{site},{time},{n},{people}"),
    "first and last days": long("site,week_end,week_start,n", times=weeks("{end},{start}")),
    "dhis2 download": long(
        "periodid,periodname,perioddescription,organisationunitname,"
        "organisationunitcode,Cholera cases",
        "{time},,{site},{code},{n}",
        weeks("2024W{n},W{n} 2024"),
    ),
    **{
        f"{form} across": times_across(weeks(form))
        for form in (
            "cases_{start}",
            "X{start:%Y.%m.%d}",
            "{start} cases",
            "casos_2024_w{n}",
            "{start:%a %d %b %Y}",
            "n.{start:%Y%m%d}",
        )
    },
    **{
        f"{form} as sites": sites_across([form.format(n) for n in NAMES])
        for form in ("cases_{}", "{}_cases", "New cases ({})", "observed.{}")
    },
    "R's X before codes": sites_across([f"X{code}" for code in CODES]),
    "deaths and cases by site": sites_across(
        [f"{w}_{n}" for w in ("deaths", "cases") for n in NAMES], values=BOTH
    ),
    "deaths and cases by week": times_across(
        weeks("deaths {start}") + weeks("cases {start}"), values=np.vstack([COUNTS // 5, COUNTS])
    ),
    "notes that outnumber the rows": times_across(weeks(), sep=";")
    + " Fonte: SINAN\n Notas:\n"
    + "Dados de 2024, sujeitos a revisão\n" * 9
    + "Legenda:\n-;Dado numérico igual a 0 não resultante de arredondamento\n",
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_same_counts(read, form):
    assert_is_shire(read(SAME[form]))


SPELLINGS = {
    MONDAY: [
        *(
            "2024W{n}",
            "W{n} 2024",
            "2024-KW0{n}",
            "Semana {n} de 2024",
            "2024 Sem. {n}",
            "S0{n}-2024",
        ),
        *(
            "{n}ª semana 2024",
            "2024年第{n}周",
            "Week {n} {start} - {end}",
            "{start}/{end}",
            "W{n} ({start})",
        ),
        *(
            "{start:%d/%m/%Y} a {end:%d/%m/%Y}",
            "{start:%m/%d/%Y} - {end:%m/%d/%Y}",
            "{start:%d %b} - {end:%d %b %Y}",
        ),
        *(
            "{start:%b %d} to {end:%b %d %Y}",
            "{start:%d.%m.}-{end:%d.%m.%Y}",
            "Week ending {end}",
            "w/e {end:%d %b %Y}",
        ),
    ],
    SUNDAY: [
        "2024SunW{n}",
        "SE {n}/2024",
        "2024-SE0{n}",
        "EW 0{n} 2024",
        "Semana epidemiológica {n} 2024",
        "SE20240{n}",
        "Semana {n} ({start:%d/%m/%Y} al {end:%d/%m/%Y})",
    ],
    date(2024, 1, 3): ["2024WedW{n}"],
    date(2023, 12, 30): ["2024SatW{n}"],
    None: [
        "Semana 0{n}",
        "SE {n}",
        "sem_{n}",
        "KW{n}",
        "S{n}",
        "{n}ª Semana",
        "Semaine {n}",
        "Día {n}",
    ],
}


@pytest.mark.parametrize(
    ("first", "form"), [(d, f) for d, forms in SPELLINGS.items() for f in forms]
)
def test_spellings_of_weeks_serve_as_rows_and_as_headings(read, first, form):
    times = weeks(form, first or MONDAY)
    assert_is_shire(read(long("Period,Organisation unit,Value", "{time},{site},{n}", times)), first)
    assert_is_shire(read(times_across(times, "Município", sep=";")), first)


@pytest.mark.parametrize(
    ("heading", "is_end"),
    [
        (name, True)
        for name in (
            "WeekEndingDate",
            "week_end",
            "target_end_date",
            "WEEKENDDATE",
            "W/E",
            "wk_ending",
            "enddate",
            "fecha_fin",
            "Data final",
            "semaine (fin)",
            "Datum bis",
            "period_ended",
        )
    ]
    + [(name, False) for name in ("calendar_date", "date attended", "week_start", "Kalenderdatum")],
)
def test_a_heading_can_say_that_dates_end_their_weeks(read, heading, is_end):
    text = long(f"site,{heading},cases", times=weeks("{end}" if is_end else "{start}"))
    assert_is_shire(read(text))


def test_a_title_or_a_prefix_can_say_so_too(read):
    assert_is_shire(read("Cases by week ending\n" + times_across(weeks("{end}"))))
    assert_is_shire(read(times_across(weeks("week_ending_{end}"))))
    assert_is_shire(read("Report for the week ending 4 Feb 2024\n" + times_across(weeks())))


@pytest.mark.parametrize(
    ("heading", "day", "noted"),
    [
        ("date", 5, True),
        ("time", 5, True),
        ("date", 6, True),
        ("date", 4, True),
        ("date", 0, False),
        ("time", 6, False),
        ("week_start", 5, False),
    ],
)
def test_dates_that_may_end_their_weeks_get_a_note(read, heading, day, noted):
    first = MONDAY + timedelta(day)
    outbreak = read(long(f"site,{heading},count", times=weeks(first=first)))
    assert_is_shire(outbreak, first)
    assert ("--dates-mark end" in outbreak.describe()) == noted


def numbered(text):
    return [week.replace("-", ",") for week in text.split()]


NO_53 = "2015-50 2015-51 2015-52 2016-1 2016-2"
PLAIN = "2024-1 2024-2 2024-3 2024-4 2024-5"


@pytest.mark.parametrize(
    ("headings", "times", "first"),
    [
        *(
            (names, PLAIN, SUNDAY)
            for names in (
                "year,epi_week",
                "ano,SE",
                "año,Semana epidemiológica",
                "epiyear,week",
                "NU_ANO,SEM_NOT",
            )
        ),
        *(
            (names, PLAIN, MONDAY)
            for names in (
                "year,week",
                "Jahr,Meldewoche",
                "année,semaine épidémiologique",
                "ano,semana",
            )
        ),
        ("year,week", NO_53, date(2015, 12, 13)),
        ("year,week", "2014-51 2014-52 2014-53 2015-1 2015-2", date(2014, 12, 14)),
        ("year,epiweek", "2015-51 2015-52 2015-53 2016-1 2016-2", date(2015, 12, 14)),
        # Calendar years beside the weeks at New Year.
        ("year,week", "2019-49 2019-50 2019-51 2019-52 2019-1", date(2019, 12, 2)),
        ("year,week", "2020-51 2020-52 2021-53 2021-1 2021-2", date(2020, 12, 14)),
        ("year,week", "2021-50 2021-51 2022-52 2022-1 2022-2", date(2021, 12, 13)),
        ("year,week", "2022-52 2022-1 2022-2 2022-3 2022-4", date(2021, 12, 27)),
        ("year,epiweek", "2019-51 2019-52 2019-1 2020-2 2020-3", date(2019, 12, 15)),
    ],
)
@pytest.mark.parametrize("by_site", [True, False])
def test_weeks_follow_the_calendar_that_the_file_shows(read, headings, times, first, by_site):
    outbreak = read(long(f"site,{headings},cases", times=numbered(times), by_site=by_site))
    assert_is_shire(outbreak, first)
    assert "--week-start" in outbreak.describe()


def test_the_users_calendar_and_an_iso_heading_are_not_overruled(read):
    for heading, options in [("week", {"week_start": "monday"}), ("isoweek", {})]:
        outbreak = read(long(f"site,year,{heading},n", times=numbered(NO_53)), **options)
        assert np.isnan(outbreak.counts).all(axis=1).tolist() == [False] * 3 + [True] + [False] * 2


def test_a_window_is_in_the_files_own_weeks(read):
    outbreak = read(long("site,year,epiweek,n", times=numbered(PLAIN)), since="2024-W02")
    assert_array_equal(outbreak.counts, COUNTS[1:])


def test_a_stray_week_1_is_moved_in_any_order_and_layout(read):
    times = ["201950", "201951", "201952", "201901", "202002"]
    header, *rows = long("site,week,cases", times=times).splitlines()
    for text in (sorted(rows), rows[::-1], np.random.default_rng(0).permutation(rows)):
        assert_is_shire(read("\n".join([header, *text])), date(2019, 12, 9))
    assert_is_shire(read(times_across(times)), date(2019, 12, 9))


def test_a_year_can_have_week_1_at_both_ends(read):
    days = [date(2019, 1, 1) + timedelta(weeks=k) for k in range(56)]
    rows = "".join(f"Alder,{day:%Y,%V},{k % 9}\n" for k, day in enumerate(days))
    assert_array_equal(read("site,year,week,n\n" + rows).counts[:, 0], np.arange(56) % 9)


def test_a_true_week_1_stays_where_it_is(read):
    text = long("site,year,week,n", times=numbered("2019-1 2019-49 2019-50 2019-51 2019-52"))
    outbreak = read(text, absent="zero")
    assert (str(outbreak.times[0].date()), len(outbreak.times)) == ("2018-12-31", 52)
    assert "gap of 48 weeks" in outbreak.describe()


def test_first_days_agree_with_the_standard_library_and_epiweeks():
    epiweeks = pytest.importorskip("epiweeks")
    for day in pd.date_range("1995-01-01", "2035-01-01", freq="5D").date:
        assert first_day(*day.isocalendar()[:2], 0) == day.toordinal() - day.weekday()
        week = epiweeks.Week.fromdate(day)
        assert first_day(week.year, week.week, 6) == week.startdate().toordinal()


def strata(levels, header="site,date,age,cases"):
    return long(header, "\n".join(f"{{site}},{{time}},{level}" for level in levels))


SUM = {"duplicates": "sum"}
REGIONS = np.column_stack([COUNTS, COUNTS[:, [0, 2]].sum(axis=1), COUNTS[:, [1, 3]].sum(axis=1)])
REGION_SITES = "site,part,population\n" + "".join(
    map("{},{},{}\n".format, [*NAMES, "North", "South"], "nsns--", [*shire.PEOPLE, 130000, 75000])
)
REFUSED = [
    (strata(["0-14,{a}", "15+,{b}", "0-99,{n}"]), SUM, "total of others.*age=0-99"),
    (strata(["f,{a}", "m,{b}", "Ambos sexos,{n}"]), SUM, "total of others.*age=Ambos sexos"),
    (strata(["young,{a}", "old,{b}", "Yhteensä,{n}"]), SUM, "total of others.*age=Yhteensä"),
    (strata(["1,{a}", "2,{b}", "99,{n}"]), SUM, "line .*total of others"),
    (strata([",{n}", "f,{a}", "m,{b}"]), SUM, "total of others"),
    (strata(["T,{n}", "f,{a}", "m,{b}", "young,{b}", "old,{a}"]), SUM, "total of others"),
    (
        strata(
            [
                f"{age},{sex},{n}"
                for sex in "fm"
                for age, n in zip("xyz", ("{a}", "{b}", "{n}"), strict=True)
            ],
            "site,date,age,sex,n",
        ),
        SUM,
        "column 'age'.*twice",
    ),
    (
        strata(["cases,{n}", "rate per 100k,{rate}"], "site,date,what,value"),
        SUM,
        "not parts of one count.*--where what=cases",
    ),
    (
        shire.table(
            ["site,age", *weeks()],
            [f"{n},{a}" for a in "xyz" for n in NAMES],
            np.vstack([COUNTS.T // 3, COUNTS.T - COUNTS.T // 3, COUNTS.T]),
        ),
        SUM,
        "total of others",
    ),
    (
        sites_across([*NAMES, "North", "South"], values=REGIONS),
        {"sites": REGION_SITES},
        "'North' is the sum of Alder, Cedar.*--ignore North --ignore South",
    ),
    (
        sites_across([*NAMES, "US"], values=np.c_[COUNTS, COUNTS.sum(axis=1)]),
        {"sites": SITES + "US,US,207500\n"},
        "--ignore US",
    ),
    (long("site,date,cases per 100000", "{site},{time},{rate}"), {}, "seems to be a rate"),
    (
        times_across(
            weeks("flu {start}") + weeks("rsv {start}"), values=np.vstack([COUNTS, COUNTS // 2])
        ),
        {},
        "'flu', 'rsv'.*--count-column",
    ),
    (
        long(times=["29/01/2021", "30/01/2021", "31/01/2021", "2021-01-02", "2021-02-02"]),
        {},
        "mix forms.*may be 2021-02-01",
    ),
    (long(times=["1/29/21", "1/30/21", "1/31/21", "44198", "44229"]), {}, "mix forms.*swaps"),
    (
        long(times=["2001/12/21", "2002/12/21", "29/11/21", "30/11/21", "28/11/21"]),
        {"weekly": True},
        "gap of 19 years",
    ),
    (
        long().replace("2024-01-29", "2014-01-27", 1),
        {},
        r"gap of 10 years, from 2014-01-27 \(line 6",
    ),
    (long().replace("Cedar", ""), {}, "the site is blank"),
    (long(by_site=False).replace("Birch", "").replace("Dunmore", ""), {}, "the site is blank"),
    (
        long(names=["07001 Birch", "07003 Alder", "07005 Cedar", "07007 Dunmore"]),
        {},
        "'07001 Birch' is not a site",
    ),
    (long().replace(",0\n", ",nil\n"), {}, "means 0, give --zero nil"),
    (gzip.compress(TIDY)[:-20], {}, "damaged or cut short"),
    (zipped(**{"flu.csv": TIDY, "rsv.csv": TIDY}), {}, "holds flu.csv, rsv.csv.*--sheet"),
    ("site" + ",1" * 100_000, {}, "limit is 100,000"),
    (gzip.compress(b"a" * 6_000_000), {}, "too large.*lines of up to 4 MB"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED, ids=[m for *_, m in REFUSED])
def test_what_would_be_misread_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(text, **options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, tarred, lambda text: zipped(a=text)])
def test_the_limit_on_size_is_on_the_unpacked_file(read, monkeypatch, pack):
    monkeypatch.setattr(archives, "MAX_BYTES", 20_000)
    assert_is_shire(read(pack(TIDY)))
    with pytest.raises(InputError, match=r"counts\.csv: too large.*once unpacked"):
        read(pack(TIDY + b"\n" * 20_000))


def test_true_strata_are_added_up(read):
    assert_is_shire(read(strata(["0-14,{a}", "15-64,{b}", "65+,0"]), **SUM))
    assert_is_shire(read(merged(strata(["0-14,{a}", "15+,{b}"]), 2), **SUM))
    assert_is_shire(read(merged(strata(["0-14,{a}", "all,{n}"]), 2), where={"age": "all"}))


def test_months_of_age_are_not_years(read):
    assert_is_shire(read(strata(["0-11 months,{a}", "1-4 years,{b}"]), **SUM))


def test_a_remark_is_not_repeated_down_its_column(read):
    text = long("site,time,count,remark", "{site},{time},{n},").replace(",2,\n", ",2,late\n")
    assert read(text).notes == ()


def test_unknown_sites_and_dates_in_a_list_of_cases_are_not_filled_in(read):
    text = "id,district,onset\n1,Alder,2024-01-01\n2,,\n3,Birch,2024-01-09\n"
    text += "4,Birch,\n5,Alder,2024-01-01\n6,,2024-01-02"
    outbreak = read(text, weekly=True, drop_undated=True, unknown_sites="drop")
    assert_array_equal(outbreak.counts, [[2, 0, 0, 0], [0, 1, 0, 0]])


def test_a_case_is_not_taken_for_the_header(read):
    text = "place,onset,status\nAlder,1 Jan 2024,confirmed\nBirch,8 Jan 2024,confirmed\n"
    assert_array_equal(read(text).counts, np.eye(2, 4))


def test_flags_choose_among_files_and_sets_of_columns(read):
    assert_is_shire(read(zipped(**{"rsv.csv": "", "x/flu.csv": TIDY}), sheet="flu.csv"))
    text = sites_across([f"{what}.{n}" for what in ("rsv", "flu") for n in NAMES], values=BOTH)
    assert_is_shire(read(text, count_column="flu"))


def test_an_ignored_site_is_known_by_its_code_too(read):
    text = long(names=CODES) + "00,2024-01-01,3\n"
    assert_is_shire(read(text, SITES + "Land,00,201000\n", ignore="Land"))


@pytest.mark.parametrize(
    ("token", "flag"), [("-", "-"), ("\u2013", "-"), ("", ""), (".", "."), ("NA", "NA")]
)
def test_zero_may_be_spelled_otherwise(read, token, flag):
    for text in (long(), sites_across(), times_across(weeks())):
        text = re.sub(r",0\b", f",{token}", text)
        assert_is_shire(read(text, zero=flag))
        assert re.search(f"give --zero '?{re.escape(flag)}", read(text).describe())


def test_a_sparse_table_under_a_spanning_header(read):
    text = "Meldewoche\tKreis\n\t" + "\t".join(NAMES) + "\n"
    text += "2024-KW01\t2\t\t\t\n2024-KW02\t\t3\t\t\n2024-KW03\t\t\t\t\n2024-KW04\t\t\t\t1\n"
    assert_array_equal(read(text, zero="").counts, np.diag([2, 3, 0, 1]))


def test_rows_are_accounted_for(read):
    extra = "Total,,155\nElm,2024-01-01,3\nAlder,,1\nsite,time,count\n\nSource: the ministry\n"
    outbreak = read(long() + extra, unknown_sites="drop", drop_undated=True, since="2024-01-08")
    assert outbreak.rows == (
        "counts.csv: 25 read, 16 used, 9 left out (1 of notes, 1 of headings, 1 of totals, 1 with "
        "no time, 1 of other sites, 4 outside the dates kept)",
        "sites.csv: 4 read, 4 used, 0 left out",
        "edges.csv: 3 read, 3 used, 0 left out",
    )
    left_out = {"of totals": 155, "with no time": 1, "of other sites": 3}
    assert outbreak.balance == (314, 152, left_out | {"outside the dates kept": 3})


def test_a_tidy_file_gets_no_note_and_one_of_gaps_does(read):
    assert read().notes == ()
    assert "mostly gaps: 81%" in read(long(times=[1, 2, 3, 14, 26])).describe()


def test_a_long_list_of_cases_is_read_in_pieces(read):
    rng = np.random.default_rng(0)
    site, day, minute = (rng.integers(0, n, 30_000) for n in (4, 35, 1440))
    when = pd.Timestamp(MONDAY) + pd.to_timedelta(day * 1440 + minute, "min")
    frame = pd.DataFrame({"district": np.array(NAMES)[site], "onset": when, "born": "1990-05-17"})
    expected = pd.crosstab(day // 7, site)
    assert_array_equal(read(frame.to_csv(index_label="id"), weekly=True).counts, expected)
