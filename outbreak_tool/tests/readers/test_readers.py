"""Small files with the oddities of real ones must give the right value, or name the cause."""

import argparse
import subprocess
import sys
from dataclasses import fields
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from locations import TOOL
from numpy.testing import assert_array_equal

from spatial_sir.readers import (
    MAX_SITES,
    MAX_STEPS,
    InputError,
    ReadOptions,
    parse_time,
    read_outbreak,
    write_csv,
)
from spatial_sir.readers.arguments import add_arguments, options_from

NAMES = ("São Luís", "Nord-Est", "NA")
SITES = "site,population,code\nSão Luís,90000,066\nNord-Est,50000,012\nNA,7000,101\n"
EDGES = "site_a,site_b\nSão Luís,Nord-Est\n"
LINKS = [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
DAYS = [date(2020, 12, 21) + timedelta(weeks=k) for k in range(4)]  # ISO 2020 has a week 53
COUNTS = np.array([[5, 0, 1], [1250, 4, 0], [830, 31, 2], [12, 7, 0]])


def long(header="site,time,count", names=NAMES, times=DAYS, number=str, sep=","):
    rows = [
        sep.join([name, str(time), number(COUNTS[t, i])])
        for i, name in enumerate(names)
        for t, time in enumerate(times)
    ]
    return "\n".join([header.replace(",", sep), *rows]) + "\n"


def wide(header="date,São Luís,Nord-Est,NA", row="{},{},{},{}", times=DAYS):
    return "\n".join([header, *(row.format(t, *c) for t, c in zip(times, COUNTS, strict=True))])


def daily(values, first=date(2021, 3, 1)):
    rows = [f"NA,{first + timedelta(k)},{v}\n" for k, v in enumerate(values) if v is not None]
    return "site,date,cases\n" + "".join(rows)


@pytest.fixture
def read(tmp_path):
    def read(counts=None, sites=SITES, edges=EDGES, areas=None, covariates=(), **options):
        given = {"counts": long() if counts is None else counts, "sites": sites, "edges": edges}
        for name, content in given.items():
            if isinstance(content, str | bytes):
                given[name] = tmp_path / f"{name}.csv"
                given[name].write_bytes(content.encode() if isinstance(content, str) else content)
        options = ReadOptions(**options)
        return read_outbreak(**given, areas=areas, covariates=covariates, options=options)

    return read


SAME = {
    "tidy": long(),
    "byte-order mark": long().encode("utf-8-sig"),
    "utf-16 with tabs": long(sep="\t").encode("utf-16"),
    "utf-16 unmarked": long().encode("utf-16-le"),
    "cp1252": long().encode("cp1252"),
    "mac roman": long().replace("\n", "\r").encode("mac_roman"),
    "stray byte": long().encode().replace("ã".encode(), b"\xe3", 1),
    "thousands commas": long(number=lambda n: f'"{n:,}"'),
    "thousands points": long(sep=";", number=lambda n: f"{n:,}".replace(",", ".")),
    "thousands spaces": long(number=lambda n: f"{n:,}".replace(",", "\u202f")),
    "decimal commas": long(sep=";", number=lambda n: f"{n},0"),
    "declared separator": "sep=|\n" + long(sep="|"),
    "titles and totals": "Cases by site,,\nDate:,2021-02-01,\n,,\n" + long() + "Total,,2142\n",
    "units and footnote": long("site,time,count\n,,(persons)") + "\nSource: the ministry\n",
    "two files joined": long().replace("NA,", "site,time,count\nNA,", 1),
    "other names": long("District,OnsetDate,New cases"),
    "loose labels": long(names=[" SAO  LUIS", "nord est", "na"]),
    "codes": long(names=["66", "012", "101.0"]),
    "iso weeks": long(times=["2020-W52", "2020-W53", "2021-W01", "2021w2"]),
    "yyyyww": long(times=[202052, 202053, 202101, 202102]),
    "year and week": long("site,year,week,count", times=["2020,52", "2020,53", "2021,1", "2021,2"]),
    "year, month, day": long("site,year,month,day,n", times=[f"{d:%Y,%m,%d}" for d in DAYS]),
    "week ending": long("site,week ending,count", times=[d + timedelta(6) for d in DAYS]),
    "serial numbers": long(times=[44186, 44193, 44200, 44207]),
    **{
        form: long(times=[f'"{day:{form}}"' for day in DAYS])
        for form in (
            *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y"),
            *("%d%b%Y", "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 6:00 PM"),
        )
    },
    "wide": wide(),
    "wide with text and totals": wide("date,São Luís,Nord Est,NA,by,Total", "{},{},{},{},fax,9"),
    "wide reordered": wide("NA,Nord-Est,São Luís,Tag", "{3},{2},{1},{0}"),
    "R row names": wide('"66" "12" "101"', '"{}" {} {}  {}'),
    "times across": "\n".join(
        [f"region,lat,{','.join(map(str, DAYS))},total"]
        + [f"{n},1.5,{','.join(map(str, c))},9" for n, c in zip(NAMES, COUNTS.T, strict=True)]
    ),
    "one row per case": "id,district,onset,age\n"
    + "".join(
        f"{k},{NAMES[i]},{DAYS[t]},40\n" for (t, i), n in np.ndenumerate(COUNTS) for k in range(n)
    ),
    "wide data frame": pd.DataFrame(COUNTS.astype(float), pd.DatetimeIndex(DAYS), NAMES),
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_files_give_the_same_outbreak(read, form):
    outbreak = read(SAME[form])
    assert outbreak.sites == NAMES
    assert_array_equal(outbreak.counts, COUNTS)
    assert list(outbreak.times.date) == DAYS
    assert outbreak.interval_days == 7


SWAPPABLE = long(times=["01/02/2021", "02/02/2021", "03/02/2021", "04/02/2021"])
REFUSED = [
    ({"counts": ""}, "counts.csv: there is nothing"),
    ({"counts": Path("absent.csv")}, "absent.csv: No such file"),
    ({"counts": b"PK\x03\x04 damaged"}, "not a readable .xlsx"),
    ({"counts": "site,time,count\n"}, "no rows below the header"),
    ({"counts": long().replace("1250", "1,250")}, "line 3: 4 fields.*quotation marks"),
    ({"counts": long().replace("1250", '"1250')}, "line 3: a quotation mark"),
    ({"counts": long().replace("1250", "<5")}, "line 3, column 'count': '<5'.*--missing"),
    ({"counts": long().replace("1250", "1.250")}, "line 3.*--decimal"),
    ({"counts": long().replace("1250", "12.5")}, "non-integer.*São Luís at 2020-12-28.*line 3"),
    ({"counts": long().replace("1250", "-3")}, r"negative.*12-28 \(-3, line 3\).*--negatives"),
    ({"counts": long() + "na,2020-12-21,1\n"}, "duplicate.*line 10.*line 14.*--duplicates"),
    ({"counts": long().replace("Nord-Est", "Nort-Est")}, "line 6.*nearest is 'Nord-Est'"),
    ({"counts": wide().replace("Nord-Est", "Nort-Est")}, "line 1.*nearest is 'Nord-Est'"),
    ({"counts": long("site,time,deaths")}, "no column of counts.*--count-column"),
    ({"counts": long("site,time,cases a,cases b")}, "could each be meant.*--count-column"),
    ({"counts": SWAPPABLE}, "line 2.*2021-02-01.*2021-01-02.*--date-order"),
    ({"counts": long().replace("01-04", "01-05", 1)}, "line 4: 2021-01-05 is out of step"),
    ({"counts": long().replace("01-04", "02-30", 1)}, "line 4.*cannot be read as a date"),
    ({"counts": long().replace("2021-01-04", "NA", 1)}, "line 4.*--drop-undated"),
    ({"counts": long(times=[f"20210{m}" for m in "1234"])}, "--time-unit month.*--time-unit week"),
    ({"counts": long(times=["2019-W51", "2019-W52", "2019-W53", "2020-W01"])}, "no ISO week 53"),
    ({"counts": long("site,week,count", times=[51, 52, 1, 2])}, "year column"),
    ({"counts": long(times=[1, 2, 3, MAX_STEPS + 1])}, f"limit is {MAX_STEPS}"),
    ({"counts": daily(range(20))}, "look cumulative.*--no-cumulative"),
    ({"counts": long(number=lambda n: "0")}, "no case"),
    ({"since": "2022-01-01"}, "run from 2020-12-21 to 2021-01-11"),
    ({"counts": "site,2021-W01,2021-W02\nNA,1,2\n", "ignore": ("NA",)}, "every site.*left out"),
    ({"since": 3}, "--since must be a date"),
    ({"negatives": "clip"}, "must be one of stop, zero, missing"),
    ({"sites": SITES + "NA,5,7\n"}, "sites.csv, line 5.*duplicate of line 4"),
    ({"sites": SITES.replace("7000", "0")}, "line 4, column 'population'.*positive"),
    ({"sites": SITES.replace("000", "")}, "more cases than people"),
    ({"covariates": ["cod"]}, "nearest is 'code'"),
    ({"sites": "site,pop\nШиш,5\n".encode("cp1251")}, "line 2.*--encoding"),
    ({"sites": "site,pop\n" + "".join(f"s{i},9\n" for i in range(MAX_SITES + 1))}, "limit is"),
    ({"edges": None}, "--edges or --areas"),
    ({"edges": "site_a,site_b\n"}, "no pair of neighbours"),
    ({"edges": EDGES + "NA,Nort\n"}, "edges.csv, line 3: 'Nort'"),
    ({"edges": "a,b,weight\nNA,Nord-Est,1\nNA,Nord-Est,2\n"}, "line 3.*one weight"),
    ({"edges": "a,b,weight\nNA,Nord-Est,-1\n"}, "line 2.*0 or more"),
    ({"edges": ",66,12,101\n66,0,1,0\n12,0,0,0\n101,0,0,0\n"}, "symmetric"),
    ({"edges": ",66,12\n66,0,1\n12,1,0\n"}, "one row of the matrix, but NA has 0"),
    ({"edges": "0,1,0\n1,0,0\n0,0,0\n"}, "matrix labelled with the sites"),
    ({"edges": None, "areas": Path(__file__)}, "cannot be read as polygons"),
]


@pytest.mark.parametrize(("inputs", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_bad_input_names_its_cause(read, inputs, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(**inputs)


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("", {}, np.nan),
        ("NA", {"absent": "zero"}, np.nan),
        ("<5", {"missing": ("<5",)}, np.nan),
        ("-3", {"negatives": "zero"}, 0),
        ("-3", {"negatives": "missing"}, np.nan),
        ("12.7", {"round_counts": True}, 13),
        ("1.250", {"decimal": "comma"}, 1250),
        ("3\nSão Luís,2020-12-28,4", {"duplicates": "sum"}, 7),
        ("3\nSão Luís,2020-12-28,4", {"duplicates": "last"}, 4),
        ("3\nAtlantis,2020-12-28,4", {"unknown_sites": "drop"}, 3),
        ("3\nAtlantis,2020-12-28,4", {"ignore": ("atlantis",)}, 3),
        ("3\nSão Luís,,4", {"drop_undated": True}, 3),
    ],
)
def test_treatments_change_only_their_cell(read, cell, options, expected):
    counts = read(long().replace("1250", cell), **options).counts
    assert_array_equal(counts, np.where(COUNTS == 1250, expected, COUNTS))


def test_an_absent_week_is_missing_unless_said_to_be_zero(read):
    text = "\n".join(line for line in long().splitlines() if "2020-12-28" not in line)
    outbreak = read(text)
    assert np.isnan(outbreak.counts[1]).all()
    assert "3 of 12 cells" in outbreak.describe()
    assert_array_equal(read(text, absent="zero").counts, COUNTS * [[1], [0], [1], [1]])


def test_day_and_month_follow_the_option(read):
    assert read(SWAPPABLE, date_order="dmy").times[-1] == datetime(2021, 2, 4)
    assert parse_time("04/02/2021", ReadOptions(date_order="mdy")) == datetime(2021, 4, 2)
    with pytest.raises(InputError, match=r"--start: .*--date-order"):
        parse_time("04/02/2021", name="--start")


def test_sunday_weeks_have_their_own_week_53(read):
    weeks = ["2014,52", "2014,53", "2015,1", "2015,2"]  # ISO 2014 has 52 weeks
    for header, options in [("year,week", {"week_start": "sunday"}), ("MMWR year,MMWR week", {})]:
        outbreak = read(long(f"site,{header},count", times=weeks), **options)
        assert list(outbreak.times[1:3].date) == [date(2014, 12, 28), date(2015, 1, 4)]


@settings(derandomize=True, deadline=None)
@given(st.dates(date(1950, 1, 1), date(2060, 1, 1)))
def test_dates_and_iso_weeks_agree_with_the_standard_library(day):
    options = ReadOptions(date_order="dmy")
    for form in ("%Y-%m-%d", "%d/%m/%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d"):
        assert parse_time(f"{day:{form}}", options).date() == day
    assert parse_time(f"{day:%G-W%V}").date() == day - timedelta(day.weekday())


def test_days_sum_into_whole_weeks(read):
    values = [9, 9, *[1, 2, 3, -1, 0, 0, 5], *[1, None, 1, 1, 1, 1, 1], *[2] * 7, 9]
    text = daily(values, first=date(2021, 2, 27))  # a Saturday
    outbreak = read(text, weekly=True)
    assert outbreak.times[0] == datetime(2021, 3, 1)
    assert_array_equal(outbreak.counts[:, 2], [10, np.nan, 14])
    assert "part week of 2021-02-22 and 2021-03-22" in outbreak.describe()
    sundays = read(text, weekly=True, week_start="sunday", absent="zero")
    assert_array_equal(sundays.counts[:, 2], [14, 10, 13])
    window = read(text, weekly=True, absent="zero", since="2021-03-02", until="2021-W11")
    assert_array_equal(window.counts[:, 2], [6, 14])


def test_running_totals_are_differenced_across_the_window_edge(read):
    new = np.arange(21) % 4 + 1
    text = daily(new.cumsum())
    assert_array_equal(read(text, cumulative=True).counts[:, 2], new)
    assert_array_equal(read(text, cumulative=False).counts[:, 2], new.cumsum())
    weekly = read(text, cumulative=True, weekly=True, since="2021-03-08")
    assert_array_equal(weekly.counts[:, 2], [new[7:14].sum(), new[14:].sum()])
    gap = daily([4, 6, None, 9, 10]) + "Nord-Est,2021-03-03,1\n"
    assert_array_equal(read(gap, cumulative=True).counts[:, 2], [4, 2, 2, 1, 1])
    carried = read(gap, cumulative=True, absent="zero", since="2021-03-04")
    assert_array_equal(carried.counts, [[0, 0, 3], [0, 0, 1]])


def test_a_list_of_cases_has_zeros_and_keeps_part_weeks(read):
    text = "place,date\nNA,2021-03-03\nNA,2021-03-03\nNord-Est,2021-03-16\n"
    outbreak = read(text, weekly=True, until="2021-03-22")
    assert_array_equal(outbreak.counts, [[0, 0, 2], [0, 0, 0], [0, 1, 0], [0, 0, 0]])


def test_step_numbers_can_be_windowed_and_dated(read):
    text = wide('"66" "12" "101"', '"{}" {} {} {}', times=[1, 2.0, "3.00e+00", 4])
    outbreak = read(text, since=2)
    assert (list(outbreak.times), outbreak.interval_days) == ([2, 3, 4], None)
    assert list(outbreak.future_times(2)) == [5, 6]
    dated = read(text, since="2", until="3", first_date="2020-12-28")
    assert_array_equal(dated.counts, COUNTS[1:3])
    assert list(dated.future_times(1).date) == DAYS[3:]


def test_strata_are_chosen_or_added_but_never_counted_twice(read):
    rows = [f"NA,{t},{sex},{n}\n" for t in (1, 2) for sex, n in [("f", 1), ("m", 2), ("Total", 3)]]
    text = "site,time,sex,count\n" + "".join(rows)
    assert_array_equal(read(text, where={"Sex": "total"}).counts[:, 2], [3, 3])
    with pytest.raises(InputError, match=r"line 4, column 'sex'.*twice"):
        read(text, duplicates="sum")


def test_a_workbook_holds_typed_cells_on_several_sheets(read, tmp_path):
    path = tmp_path / "book.xlsx"
    sites = pd.DataFrame({"name": NAMES, "pop": [9e4, 5e4, 7e3], "x": [1.125, 2.375, 3.5]})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Weekly report"]}).to_excel(book, sheet_name="Cover", index=False)
        read().tidy().to_excel(book, sheet_name="Cases", index=False, startrow=2, startcol=1)
        sites.to_excel(book, sheet_name="Sites", index=False)
    outbreak = read(path, path, sites_sheet="sites", covariates=["x"])
    assert_array_equal(outbreak.counts, COUNTS)
    assert list(outbreak.covariates["x"]) == [1.125, 2.375, 3.5]


def test_a_site_table_in_age_bands_with_decimal_commas(read):
    rows = [f"{n};{age};{i + 1}0.000;0,{i}5\n" for i, n in enumerate(NAMES) for age in "ab"]
    text = "Region;Alter;Einwohner;Dichte\n" + "".join(rows)
    outbreak = read(sites=text, sum_population=True, covariates=["dichte"])
    assert_array_equal(outbreak.population, [20000, 40000, 60000])
    assert list(outbreak.covariates["Dichte"]) == [0.05, 0.15, 0.25]


def test_accents_matter_when_they_tell_two_sites_apart(read):
    sites, edges = "site,population\nPará,900\nPara,900\n", "a,b\nPara,Pará\n"
    outbreak = read("time,PARA,PARÁ\n1,1,2\n2,3,0\n", sites, edges)
    assert_array_equal(outbreak.counts, [[2, 1], [0, 3]])
    assert outbreak.site_index(" pará") == 0
    with pytest.raises(InputError, match="nearest"):
        outbreak.site_index("Parà")


@pytest.mark.parametrize(
    ("name", "page"), [("Москва", "cp1251"), ("北京", "gbk"), ("Łódź", "cp1250")]
)
def test_the_site_table_settles_a_code_page(read, name, page):
    sites, edges = f"site,population\n{name},900\nB,900\n", f"a,b\n{name},B\n"
    counts = f"time,B,{name}\n1,1,2\n2,3,0\n".encode(page)
    assert read(counts, sites, edges).counts[0, 0] == 2
    assert read(counts, sites.encode(page), edges, encoding=page).sites[0] == name


def test_numeric_labels_are_not_positions(read):
    sites = "site,population\n3,900\n1,900\n2,900\n"
    for edges in ("1,3\n", "1 3 1\n3 1 1\n", ",1,2,3\n1,0,0,1\n2,0,0,0\n3,1,0,0\n"):
        outbreak = read("time,1,2,3\n1,10,20,30\n2,1,2,3\n", sites, edges)
        assert_array_equal(outbreak.counts, [[30, 10, 20], [3, 1, 2]])
        assert_array_equal(outbreak.adjacency.toarray(), LINKS)


@pytest.mark.parametrize(
    "edges",
    [
        "São Luís,Nord-Est\n",
        "from,to,km\nnord est,Sao Luis,40\nSão Luís,Nord-Est,40\nNA,NA,0\nNA,,\n",
        '"101" "12" "66"\n"66" 0 1 0\n"101" 0 0 0\n"12" 0 0 1\n',
        "site,São Luís,Nord-Est,NA\nSão Luís,,,\nNord-Est,1,,\nNA,0,0,\nTotal,1,0,0\n",
        "NA,Nord-Est,São Luís,\n0,1,0,São Luís\n0,0,1,Nord-Est\n0,0,0,NA\n",
        pd.DataFrame(np.array(LINKS, dtype=bool), NAMES, NAMES),
    ],
)
def test_lists_and_matrices_give_the_same_neighbours(read, edges):
    outbreak = read(edges=edges)
    assert_array_equal(outbreak.adjacency.toarray(), LINKS)
    assert outbreak.islands == ("NA",)


def test_a_row_points_from_its_first_site_to_its_second(read):
    flows = read(edges="a,b,weight\nNA,Nord-Est,4\nNord-Est,NA,2\nNA,São Luís,7\n")
    assert flows.directed
    assert_array_equal(flows.adjacency.toarray(), [[0, 0, 7], [0, 0, 4], [0, 2, 0]])
    assert_array_equal(
        read(edges=flows.tidy_edges()).adjacency.toarray(), flows.adjacency.toarray()
    )
    assert "2 pairs, in 3 directed links" in flows.describe()
    one_way = read(directed=True)
    assert_array_equal(one_way.adjacency.toarray(), np.tril(LINKS))
    assert one_way.islands == ("NA",)


def test_weights_are_kept(read):
    outbreak = read(edges="site_a;site_b;weight\nNA;Nord-Est;0,25\n")
    assert outbreak.adjacency[1, 2] == outbreak.adjacency[2, 1] == 0.25


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_polygons_that_share_a_corner_are_neighbours(read, tmp_path, suffix):
    import geopandas
    from shapely import box

    names = ["NA", "Le Nord-Est", "Sao Luis", "Sao Luis", "Elsewhere"]
    shapes = [box(x, y, x + 1, y + 1) for x, y in [(5, 5), (1, 1), (0, 0), (8, 8), (4, 5)]]
    path = tmp_path / f"map.{suffix}"
    geopandas.GeoDataFrame({"k": range(5), "adm": names}, geometry=shapes, crs=4326).to_file(path)
    with pytest.raises(InputError, match="--rename 'Le Nord-Est=Nord-Est'"):
        read(edges=None, areas=path)
    outbreak = read(edges=None, areas=path, rename={"Le Nord-Est": "Nord-Est"})
    assert_array_equal(outbreak.adjacency.toarray(), LINKS)
    assert [shape.area for shape in outbreak.areas.geometry] == [2, 1, 1]


LABEL = st.from_regex(r"['=+@-]{0,2}[a-zé0-9<>$\",;]{1,6}", fullmatch=True)


@settings(derandomize=True, deadline=None, max_examples=25, phases=[Phase.generate])
@given(st.lists(LABEL, min_size=2, max_size=4, unique=True), st.integers(0, 999))
def test_written_files_read_back_and_hold_no_formula(tmp_path_factory, labels, seed):
    counts = np.random.default_rng(seed).choice([np.nan, 0, 3, 2500], (4, len(labels)))
    counts[0] = 1
    frames = {
        "counts": pd.DataFrame(
            {"site": labels * 4, "time": np.repeat(DAYS, len(labels)), "count": counts.ravel()}
        ),
        "sites": pd.DataFrame({"site": labels, "population": 10**6}),
        "edges": pd.DataFrame({"site_a": labels[1:], "site_b": labels[:-1]}),
    }
    folder = tmp_path_factory.mktemp("written")
    paths = {name: folder / f"{name}.csv" for name in frames}
    for name, frame in frames.items():
        write_csv(frame, paths[name])
    for _ in range(2):
        outbreak = read_outbreak(**paths)
        assert outbreak.sites == tuple(labels)
        assert_array_equal(outbreak.counts, counts)
        write_csv(outbreak.tidy(), paths["counts"])
    assert read_outbreak(**frames).sites == tuple(labels)
    written = pd.read_csv(paths["counts"], dtype=str, keep_default_na=False)["site"]
    assert not written.str.match("[=+@-]").any()


def test_flags_options_and_manual_agree():
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    assert options_from(parser.parse_args(["c", "--sites", "s"])) == ReadOptions()
    flags = ["c", "--sites", "s", "--no-cumulative", "--rename", "=a=b", "--ignore", "x"]
    expected = ReadOptions(cumulative=False, rename={"=a": "b"}, ignore=("x",))
    assert options_from(parser.parse_args(flags)) == expected
    manual = (TOOL / "docs" / "input-formats.md").read_text("utf-8")
    assert [
        f.name for f in fields(ReadOptions) if f"--{f.name.replace('_', '-')}" not in manual
    ] == []


def test_geopandas_is_not_imported_without_polygons():
    code = "import sys, spatial_sir.readers; sys.exit('geopandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
