"""Following a message gives the right table, and a flag that would not is never suggested."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shire
from numpy.testing import assert_array_equal
from shire import (
    CHAIN,
    CODES,
    COUNTS,
    EDGES,
    NAMES,
    PEOPLE,
    SITES,
    as_options,
    long,
    offers,
    sites_across,
    weeks,
)

from spatial_sir.readers import InputError, ReadOptions


@pytest.fixture
def read(tmp_path):
    return shire.reader(tmp_path)


def assert_is_shire(outbreak):
    assert_array_equal(outbreak.counts, COUNTS)
    assert list(outbreak.times.astype(str)) == weeks()
    assert_array_equal(outbreak.population, PEOPLE)
    assert_array_equal(outbreak.adjacency.toarray(), CHAIN)


def rows_of(header, *rows):
    return long(header, "\n".join("{site},{time}," + row for row in rows))


def sites_in(header, *rows):
    lines = (
        row.format(site=name, all=n, less=n - 900, a=n // 4, b=n - n // 4)
        for row in rows
        for name, n in zip(NAMES, PEOPLE, strict=True)
    )
    return "\n".join([header, *lines])


def with_land(counts, people=205_000, edges=EDGES):
    text = sites_across([*NAMES, "Land"], values=np.c_[COUNTS, counts])
    return {"counts": text, "sites": f"{SITES}Land,00,{people}\n", "edges": edges}


SUMS = COUNTS.sum(axis=1)
AROUND = EDGES + "".join(f"Land,{name}\n" for name in NAMES)
# The files; flags that the message names and that must each work; and what it must not name.
CASES = [
    ({"counts": long().replace("Birch", "Brich")}, ["--rename Brich=Birch"], None),
    ({"counts": long() + "US,2024-01-01,3\n"}, ["--ignore US", "--unknown-sites drop"], "US=[A-D]"),
    ({"counts": long(names=CODES) + "07002,2024-01-01,3\n"}, ["--ignore 07002"], "07002=0"),
    ({"counts": long() + "Alder,,3\n"}, ["--drop-undated"], None),
    ({"counts": long() + ",2024-01-01,3\n"}, ["--unknown-sites drop"], None),
    ({"counts": long().replace(",0\n", ",nil\n")}, ["--zero nil"], None),
    ({"counts": long().replace(",0\n", ",-1\n", 1)}, ["--negatives zero"], None),
    ({"counts": long().replace(",21\n", ",20.8\n")}, ["--round-counts"], None),
    ({"counts": long(row="{site},{time},{n}.4")}, [], "--round-counts"),
    ({"counts": long("site,time,deaths")}, ["--count-column deaths"], "--layout cases"),
    ({"counts": long().replace("01-15", "01-16")}, [], "--weekly"),
    ({"counts": long() + "Alder,2024-01-01,2\n"}, ["--duplicates last"], "sum"),
    ({"counts": rows_of("site,date,age,n", "0-14,{a}", "15+,{b}")}, ["--duplicates sum"], "last"),
    (
        {"counts": rows_of("site,date,sex,n", "f,{a}", "m,{b}", "all,{n}")},
        ["--where sex=all"],
        "last",
    ),
    (
        {"counts": rows_of("site,date,what,n", "deaths,{a}", "cases,{n}")},
        ["--where what=cases"],
        "sum",
    ),
    (
        {
            "counts": rows_of(
                "Organisation unit,Period,Data,Value", "Bed nets,9", "Cholera cases,{n}"
            )
        },
        ["--where 'Data=Cholera cases'"],
        "--duplicates",
    ),
    (
        {"counts": rows_of("location,date,as_of,observation", "2024-03-01,{n}", "2024-02-01,{a}")},
        ["--as-of-column as_of"],
        "--duplicates",
    ),
    (with_land(SUMS), ["--ignore Land", "--total Land"], None),
    (with_land(SUMS + 1, 201_000), ["--ignore Land", "--total Land"], None),
    (with_land(SUMS * 5 // 4), ["--total Land"], None),
    (with_land(SUMS - [0, 1, 4, 5, 2], edges=AROUND), ["--total Land"], None),
    (with_land(SUMS, edges=EDGES + "Land,Alder\n"), ["--ignore Land"], None),
    (
        {"sites": sites_in("site,age,population", "{site},0-14,{a}", "{site},15+,{b}")},
        ["--sum-population"],
        None,
    ),
    (
        {
            "sites": sites_in(
                "site,year,sex,pop",
                "{site},2024,f,{a}",
                "{site},2024,m,{b}",
                "{site},2023,f,{a}",
                "{site},2023,m,{less}",
            )
        },
        ["--sum-population"],
        None,
    ),
    ({"sites": SITES + "Alder,09001,800\n"}, [], "--sum-population"),
    ({"edges": "4\n0 1\n1\n1 2\n0 2\n2 2\n1 3\n3 1\n2\n"}, [], "--"),
]


@pytest.mark.parametrize(("files", "remedies", "unsafe"), CASES, ids=range(len(CASES)))
def test_a_remedy_gives_the_right_table(read, files, remedies, unsafe):
    with pytest.raises(InputError) as refusal:
        read(**files)
    message = str(refusal.value).rpartition(".csv")[2]
    assert not (unsafe and re.search(unsafe, message))
    for flags in remedies:
        assert flags in offers(refusal.value)
        assert_is_shire(read(**files, **as_options(flags)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows_of("site,date,what,n", "deaths,{a}", "cases,{n}"), "not parts of one count"),
        (rows_of("site,date,as_of,n", "2024-03-01,{n}", "2024-02-01,{a}"), "--as-of-column as_of"),
    ],
    ids=range(2),
)
def test_what_cannot_be_added_up_is_not(read, text, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(text, duplicates="sum")


def test_a_true_site_with_half_the_people_gets_only_a_note(read):
    outbreak = read(**with_land(SUMS + np.array([1, -2, 5, -8, 4]), edges=EDGES + "Land,Alder\n"))
    assert "--total Land" in outbreak.describe()


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize(
    ("sites", "note"),
    [
        (long("site,date,cases,population", "{site},{time},{n},{people}"), ""),
        (long("year,week,district,pop", "2024,{time},{site},{people}", "12345", by_site=False), ""),
        (sites_in("site,age,population", *(f"{{site}},{age},{{all}}" for age in "uvwxyz")), "once"),
        (sites_in("site,year,population", "{site},2024,{all}", "{site},2023,{less}"), "latest"),
        (sites_in("site,date,pop", "{site},30/6/2023,{less}", "{site},1/1/2024,{all}"), "latest"),
        (sites_in("site,year,week,pop", "{site},2023,52,{less}", "{site},2024,1,{all}"), "latest"),
        (sites_in("site,month,pop", "{site},Dec 2023,{less}", "{site},Jan 2024,{all}"), "latest"),
        (sites_in("site,year,population", "{site},2023,{all}", "{site},2024,"), ""),
    ],
    ids=range(8),
)
def test_a_population_in_several_rows_is_never_added_up(read, sites, note, summed):
    outbreak = read(sites=sites, sum_population=summed)
    assert_is_shire(outbreak)
    assert note in outbreak.describe()


def test_numbers_beside_age_bands_are_not_taken_for_times(read):
    bands = ("{site},0-14,{a},{a},{a}", "{site},15+,{b},{b},{b}")
    assert_is_shire(read(sites=sites_in("site,band,T,women,pop", *bands), sum_population=True))


def test_a_stray_spelling_in_one_file_for_both_makes_no_new_site(read):
    text = long("site,date,cases,population", "{site},{time},{n},{people}")
    text = text.replace("Alder", "ALDER.", 1)
    assert read(text, text).sites == tuple(NAMES)
    assert_is_shire(read(text, text))


def test_counts_are_not_taken_for_the_latest_population(read):
    with pytest.raises(InputError, match="varies too much"):
        read(sites=long("site,date,n"))


def numbered_sites(*codes):
    return "site,population,id\n" + "".join(map("{},{},{}\n".format, NAMES, PEOPLE, codes))


def gal(first, header="4"):
    near = [np.flatnonzero(row) + first for row in CHAIN]
    rows = (f"{i} {len(ids)}\n{' '.join(map(str, ids))}\n" for i, ids in enumerate(near, first))
    return f"{header}\n" + "".join(rows)


FROM_0 = [
    gal(0),
    gal(0, "0 4 shire id"),
    "0 4 Unknown Unknown\n0 1 1\n1 0 1\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n",
    "focal,neighbor,weight\n0,1,1\n1,2,1\n2,3,1\n",
    shire.table(["", *"0123"], "0123", CHAIN),
]


@pytest.mark.parametrize("edges", FROM_0, ids=range(len(FROM_0)))
@pytest.mark.parametrize("flags", ["", "--rename 0=1", "--unknown-sites drop", "--ignore 0"])
def test_row_numbers_from_0_never_shift_the_map(read, edges, flags):
    with pytest.raises(InputError, match="row numbers"):
        read(sites=numbered_sites(1, 2, 3, 4), edges=edges, **as_options(flags))


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_are_joined_to_codes_only_when_those_are_named(read, first):
    codes = np.array([1, 3, 0, 2]) + first
    for header in ("4", "0 4 shire POLY_ID"):
        with pytest.raises(InputError, match="name it in this line: 0 4 map map_row"):
            read(sites=numbered_sites(*codes), edges=gal(first, header))
    sites = pd.read_csv(io.StringIO(numbered_sites(*codes))).assign(map_row=np.arange(4) + first)
    assert_is_shire(read(sites=sites, edges=gal(first, "0 4 map map_row")))
    in_order = read(sites=numbered_sites(*range(first, first + 4)), edges=gal(first))
    assert_is_shire(in_order)
    assert "may be a map's row numbers" in in_order.describe()


def test_the_remedy_for_pairs_of_row_numbers_works(read):
    sites = pd.read_csv(io.StringIO(numbered_sites(1, 2, 3, 4))).assign(row_id=range(4))
    for edges in FROM_0[3:]:
        assert_is_shire(read(sites=sites, edges=edges))


ONE = COUNTS[:, 0]
SERIES = {
    "a date and cases": sites_across(["cases"], values=ONE[:, None]),
    "any heading": sites_across(["dengue"], "week", weeks("2024-W0{n}"), ONE[:, None]),
    "times across": shire.table(["", *weeks()], ["cases"], [ONE]),
    "its own site": sites_across(["place,n"], values=[[f"Cedar,{n}"] for n in ONE]),
    "as it is written": shire.table(
        ["site,time,count"], [f"all,{w}" for w in weeks()], ONE[:, None]
    ),
    "a list of dates": "onset\n" + "\n".join(np.repeat(weeks(), ONE)),
    "a list of cases": "age,onset\n" + "".join(f"30,{day}\n" for day in np.repeat(weeks(), ONE)),
}


@pytest.mark.parametrize("form", SERIES)
def test_one_series_needs_only_a_population(read, form):
    outbreak = read(SERIES[form], None, None, population=78000)
    assert (outbreak.sites, list(outbreak.population)) == (("all",), [78000])
    assert_array_equal(outbreak.counts[:, 0], ONE)
    assert list(outbreak.times.astype(str)) == weeks()


def test_one_series_from_a_table_of_several_or_with_a_site_table(read):
    options = {"sites": None, "edges": None, "population": 205_000}
    with pytest.raises(InputError, match=r"(?s)--where site=Alder.*--duplicates sum"):
        read(**options)
    assert_array_equal(read(**options, where={"site": "Alder"}).counts[:, 0], ONE)
    text = long() + "Land,2024-01-01,4\n"
    assert_array_equal(read(text, **options, duplicates="sum", total="Land").counts[:, 0], SUMS)
    assert read(SERIES["a date and cases"], "site,pop\nCedar,900\n", None).sites == ("Cedar",)
    with pytest.raises(InputError, match="--population is for one series"):
        read(population=9)
    with pytest.raises(InputError, match="--sites, or for one series --population"):
        read(sites=None)
    with pytest.raises(InputError, match="number of persons"):
        ReadOptions(population=0)
    assert as_options("--population 900,000")["population"] == 900_000


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_passed_over(read, state):
    book = openpyxl.Workbook()
    book.active.sheet_state, shown = state, book.create_sheet("Cases")
    for page, text in ((book["Sheet"], long(row="{site},{time},{a}")), (shown, long())):
        for line in text.splitlines():
            page.append(line.split(","))
    book.active = shown
    book.save(data := io.BytesIO())
    assert_is_shire(read(data.getvalue()))
    assert_array_equal(read(data.getvalue(), sheet="Sheet").counts, COUNTS // 3)
