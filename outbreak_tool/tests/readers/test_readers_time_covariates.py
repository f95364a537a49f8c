"""Covariates in time, as people save them."""

from datetime import date, timedelta

import numpy as np
import pytest
from shire import COUNTS, EDGES, MONDAY, NAMES, SITES, SUNDAY, long, sites_across, weeks

from spatial_sir import InputError, ReadOptions, read_outbreak

THIRDS = COUNTS // 3


@pytest.fixture
def read(tmp_path):
    def read(text, counts=None, **options):
        files = {"counts": counts or long(), "sites": SITES, "edges": EDGES, "rain": text or ""}
        for name, content in files.items():
            (tmp_path / name).with_suffix(".csv").write_text(content)
        counts, sites, edges, rain = (tmp_path / f"{name}.csv" for name in files)
        given = {"time_covariates": rain if text else counts, "options": ReadOptions(**options)}
        return read_outbreak(counts, sites, edges=edges, **given)

    return read


def rows(times, values, header="date,rain"):
    return "\n".join([header, *map("{},{}".format, times, values)]) + "\n"


def days(number):
    return [MONDAY + timedelta(k) for k in range(number)]


@pytest.mark.parametrize(
    "text",
    [
        long("time,site,rain", "{time},{site},{a}"),
        long("site,time,rain", "{site},{time},{a}", by_site=False),
        long("Date;District;rain", "{time};{site};{a},0", weeks("{start:%d/%m/%Y}")),
        long("code,year,week,rain", "{code},2024,{time},{a}%", weeks("{n}")),
        long("site,week_ending,rain,source", "{site},{time},{a},gauge", weeks("{end}")),
        long("site,date,rain", "{site},{time},{a}", weeks("{end}")),
        long("site,week_start,rain", "{site},{time},{a}", weeks(first=SUNDAY)),
        long("site,time,rain", "{site},{time},{a}") + "Total,,48\n",
        sites_across(values=THIRDS),
    ],
)
def test_every_spelling_gives_the_same_values(read, text):
    outbreak = read(text)
    [(name, frame)] = outbreak.time_covariates.items()
    assert name == "rain" and list(frame) == NAMES and frame.index.equals(outbreak.times)
    np.testing.assert_array_equal(frame, THIRDS)
    assert "rain, by site, 0 to 8, up to 2024-01-29" in outbreak.describe()


def test_days_are_averaged_and_months_shared_and_later_rows_kept(read):
    daily = read(rows(days(49), range(-9, 40))).time_covariates["rain"]
    np.testing.assert_allclose(daily[""], np.arange(7) * 7 - 6)
    monthly = read(rows(["2024-01", "2024-02"], [7, 14], "month,rain")).time_covariates["rain"]
    np.testing.assert_allclose(monthly[""][:6], [7, 7, 7, 7, 11, 14])


def test_steps_and_months_of_counts(read):
    for times in (weeks("{n}"), [date(2024, month, 1) for month in range(1, 6)]):
        outbreak = read(rows(times, "31415", "time,rain"), long(times=times))
        found = outbreak.time_covariates["rain"].loc[outbreak.times, ""]
        np.testing.assert_allclose(found, [3, 1, 4, 1, 5])


def test_words_switch_a_measure_and_the_whole_map_stands_in(read):
    text = rows(weeks(), [",no", ",No", ",yes", ",TRUE", ",1"], "time,site,closed")
    frame = read(f"{text}{weeks()[4]},Birch,0\n").time_covariates["closed"]
    np.testing.assert_array_equal(frame[["Alder", "Birch"]].T, [[0, 0, 1, 1, 1], [0, 0, 1, 1, 0]])


def test_the_counts_file_may_hold_them_too(read):
    outbreak = read(None, long("site,time,cases,mm/day", "{site},{time},{n},{a}.5"))
    assert list(outbreak.time_covariates) == ["mm per day"]


def test_some_absent_days_are_named(read):
    outbreak = read(rows(days(35), ["", *[2] * 34]))
    assert any("lacks some values for 2024-01-01" in note for note in outbreak.notes)
    assert (outbreak.time_covariates["rain"] == 2).all(axis=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows(weeks(), [1, 2, "", 4, 5]), "rain.csv: 'rain' has a gap.* 2024-01-15"),
        (rows(weeks()[:3], "123"), "no value for 2024-01-22, 2024-01-29"),
        (rows(weeks()[::2], "123"), "no value for 2024-01-08, 2024-01-22"),
        (rows(["2019-01-07", "2019-01-14"], "12"), "no value for 2024-01-01"),
        (long("site,time,rain").replace(f"Birch,{weeks()[1]},3\n", ""), "Birch at 2024-01-08"),
        (long("site,time,rain").replace("Birch", "Birk"), "'Birk' is not a site"),
        (long("time,rain", "{time},{n}"), "line 2.*another value.*add a column of sites"),
        (rows(weeks(), [1, 2, "wet", 4, 5]), "line 4.*'wet' is not a number"),
        (rows(weeks(), ["1,(2)"] * 5, "date,rain,heat"), "'heat': '.2.' is not a number"),
        (rows(weeks("{n}"), "12345", "time,rain"), "must be dates"),
        (rows(weeks(), "abcde"), "0 columns hold numbers"),
        (rows("vwxyz", "12345", "name,rain"), "rain.csv"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
