"""Temperatures: units, codes for missing values, quality flags and old dates."""

import pytest
from pydantic import ValidationError

from nightdesk.schemas.errors import DeskError

ECAD = """FILE FORMAT (MISSING VALUE CODE IS -9999):
17-21 TG   : mean temperature in 0.1 &#176;C
This is the blended series of station NOWHERE, TOWN (STAID: 7).

 SOUID,    DATE,   TG, Q_TG
100001,18500105,  -31,    0
100001,18500106,  250,    1
100001,18500107,-9999,    9
100001,18500108,-9999,    0
"""


def test_ecad_is_in_tenths_and_only_its_valid_days_are_kept(read):
    found = read("temperatures", ECAD)
    assert found.rows == [{"date": "1850-01-05", "station": "7", "temperature": -3.1}]
    assert ["suspect or missing" in reason for reason in found.reasons.values()] == [True, True, False]
    assert read("temperatures", ECAD, symbol="town").column("station") == ["town"]


def test_dwd_gives_the_daily_mean_on_weekends_too_and_never_its_code(read):
    text = (
        "STATIONS_ID;MESS_DATUM;QN_4; TMK; TXK;eor\n  9;20240106; 3; -1.5; 2.0;eor\n  9;20240107;-999;-999;-999;eor\n"
    )
    found = read("temperatures", text)
    assert found.rows == [{"date": "2024-01-06", "station": "9", "temperature": -1.5}]
    assert "a code for a missing value" in found.reasons[3]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("date,Temperature (°F)\n2024-01-06,41", {}),
        ("date,temp_f\n2024-01-06,41", {}),
        ("date,temperature\n,°F\n2024-01-06,41", {}),
        ("date,temperature,unit\n2024-01-06,41,F\n2024-01-07,5,C", {}),
        ("Daily means in degrees Fahrenheit\ndate,temperature\n2024-01-06,41", {}),
        ("date,TAVG\n2024-01-06,41\n2024-01-07,-99", {"unit": "fahrenheit"}),
        ("date,Mittel [°F]\n2024-01-06,41", {"columns": {"temperature": "#2"}}),
        ("date,temperature (0.1 °C)\n2024-01-06,50", {}),
        ("date,temperature (K)\n2024-01-06,278.15", {}),
        ("date,temperature\n2024-01-06,50", {"units": {"temperature": 0.1}}),
        ("John F Kennedy airport, 40.1° N\ndate,temperature\n2024-01-06,5", {}),
    ],
)
def test_a_unit_is_taken_from_wherever_it_is_stated(read, text, settings):
    assert read("temperatures", text + "\n", symbol="town", **settings).column("temperature") == [pytest.approx(5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,TAVG\n" + "".join(f"2024-03-{day:02},{30 + day}\n" for day in range(1, 29)), "Give its feed a `unit`"),
        ("date,tmax\n2024-01-06,5\n", "not the day's mean"),
        ("date,Temperature (min)\n2024-01-06,5\n", "not the day's mean"),
        ("In Celsius or Fahrenheit\ndate,temperature\n2024-01-06,5\n", "both celsius and fahrenheit"),
    ],
)
def test_a_file_that_may_hold_something_else_is_refused(read, text, cause):
    with pytest.raises(DeskError, match=cause):
        read("temperatures", text, symbol="town")


def test_an_unknown_quality_flag_is_reported(read):
    found = read("temperatures", "date,station,temperature,Quality\n2024-01-06,town,5,E\n")
    assert any("'Quality', whose codes are not known" in note for note in found.notes)


def test_only_temperatures_have_units_and_dates_before_1900(read):
    assert read("temperatures", "date,temperature\n13/02/1876,1\n01/03/1876,2\n", symbol="a").column("date") == [
        "1876-02-13",
        "1876-03-01",
    ]
    assert list(read("defaults", "firm,date\nA,1899-12-30\nB,2020-01-02\n").reasons) == [2]
    with pytest.raises(ValidationError, match="does not apply to prices"):
        read("prices", "", unit="celsius")
    with pytest.raises(ValidationError, match="did you mean 'fahrenheit'"):
        read("temperatures", "", unit="Farenheit")
