import gzip
import math
import random
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from historian.recordings import open_recording
from plant import limits
from plant.errors import InputError
from plant.readings import Quality
from plant.tables import TableOptions
from plant.tables.options import parse_zone
from tests.support.tables import SITE, drainage_site, save_text, save_workbook

KYIV = ZoneInfo("Europe/Kyiv")
T0 = datetime(2026, 3, 2, 5, tzinfo=UTC).timestamp()  # 07:00 in Kyiv
CLEAN = """time,ЗД-8,well.q,well.ch4
2026-03-02T05:00:00Z,24.5,1800,55.5
2026-03-02T05:01:00Z,24.75,,56
"""
EXPECTED = {
    ("ЗД-8", T0): 24_500,
    ("well.q", T0): 0.5,
    ("well.ch4", T0): 0.555,
    ("ЗД-8", T0 + 60): 24_750,
    ("well.ch4", T0 + 60): 0.56,
}
HEADER = ["time", "ЗД-8", "well.q", "well.ch4"]
LOCAL = datetime.combine(date(2026, 3, 2), time(7))
TYPED = [HEADER, [LOCAL, 24.5, 1800, 55.5], [LOCAL + timedelta(minutes=1), 24.75, None, 56]]


def read_all(path, site=None, repeats=None, **options):
    with open_recording(path, site or drainage_site(), TableOptions(**options), repeats) as recording:
        readings = [reading for _, moment in recording.moments() for reading in moment]
        assert recording.count == len(readings)
        assert [reading.time_s for reading in readings] == sorted(reading.time_s for reading in readings)
        return readings, recording.notes


def values(path, **options):
    return {(reading.sensor, reading.time_s): reading.value for reading in read_all(path, **options)[0]}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "recording.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def retimed(first, second):
    return CLEAN.replace("2026-03-02T05:00:00Z", first).replace("2026-03-02T05:01:00Z", second)


def with_line(line, after=1):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[:after], line, *lines[after:]]) + "\n"


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".5", ",5").replace(".75", ",75"),
    "quoted decimal commas": CLEAN.replace("24.5", '"24,5"').replace("24.75", '"24,75"'),
    "spaces between thousands": CLEAN.replace("1800", "1\xa0800"),
    "commas between thousands": CLEAN.replace("1800", '"1,800.0"'),
    "wide digits": retimed("２０２６-03-02 07：00", "2026-03-02 07:01").replace("24.5", "２４．５"),
    "exponents": CLEAN.replace("1800", "1.8E+03"),
    "title": "Шахта им. Засядько, дегазация\nDate:,02.03.2026\n\n" + CLEAN,
    "row of units": with_line(",кПа,м³/ч,%"),
    "row of other units": with_line("UTC,[mbar],[м3/мин],-")
    .replace("24.5", "245")
    .replace("24.75", "247.5")
    .replace("1800", "30"),
    "units in headings": CLEAN.replace("ЗД-8,well.q", '"ЗД-8, кПа",well.q (m3/min)').replace("1800", "30"),
    "units in cells": CLEAN.replace("55.5", "55.5%").replace("1800", "30 m3/min"),
    "empty rows": with_line(",,,\n\n  ", after=2) + "\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "letter case and spaces": CLEAN.replace("time,ЗД-8,well.q", " TIME , зд – 8 ,Well.Q\xa0").replace(",56", ", 56 "),
    "dotted local times": retimed("02.03.2026 07:00", "2.3.26 7:01:00"),
    "iso local times": retimed("2026-03-02 07:00", "2026/03/02 07:01:00"),
    "offsets": retimed("2026-03-02T13:00:00+08:00", "02.03.2026 08:01 UTC+3"),
    "zone in the heading": retimed("2026-03-02 05:00", "2026-03-02 05:01").replace("time", "time (UTC)"),
    "named months": retimed("2-Mar-2026 7:00 AM", '"March 2, 2026 07:01"'),
    "chinese dates": retimed("2026年3月2日 07:00", "2026年03月02日 07:01"),
    "excel day counts": retimed("46083.29167", "46083.2923611111"),
    "unix times": retimed(f"{T0:.0f}", f"{T0 + 60:.0f}000"),
    "date and time apart": retimed("02.03.2026,07:00", "02.03.2026,07:01").replace("time", "Дата,Время"),
    "newest first": "\n".join(CLEAN.splitlines()[index] for index in (0, 2, 1)),
    "repeated row": CLEAN + CLEAN.splitlines()[1],
    "two files joined": CLEAN + "\ufeff" + CLEAN,
    **{f"missing as {mark}": CLEAN.replace(",,", f",{mark},") for mark in ("ND", "nd", "-", "—", "н/д", "#N/A", "NaN")},
    "a row for each reading": """Sensor;Time;Value;Unit
well.ch4;02.03.2026 07:00;55,5;%
WELL.CH4;02.03.2026 07:01;56;
зд-8;02.03.2026 07:00;24,5;кПа
ЗД-8;02.03.2026 07:01;0,02475;МПа
well.q;02.03.2026 07:00;30;м3/мин
well.q;02.03.2026 07:01;ND;
""",
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_every_form_gives_the_clean_files_readings(saved, form):
    assert values(saved(SAME_AS_CLEAN[form])) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251"])
def test_encodings(saved, encoding):
    assert values(saved(CLEAN, encoding)) == pytest.approx(EXPECTED)


def test_gzip_is_told_by_content_not_by_name(tmp_path):
    (tmp_path / "log.dat").write_bytes(gzip.compress(CLEAN.encode("utf-16")))
    assert values(tmp_path / "log.dat") == pytest.approx(EXPECTED)


def test_chinese_names_and_a_code_page_that_must_be_named(saved):
    site = drainage_site(sensors=[SITE["sensors"][0] | {"id": "瓦斯抽放-1"}])
    text = "时间,瓦斯抽放－1（千帕）\n2026-03-02 07:00,24.5\n"
    assert values(saved(text), site=site) == {("瓦斯抽放-1", T0): 24_500}
    with pytest.raises(InputError, match="--encoding gb18030"):
        values(saved(text, "gb18030"), site=site)
    assert values(saved(text, "gb18030"), site=site, encoding="gb18030") == {("瓦斯抽放-1", T0): 24_500}


def test_24_00_is_the_next_midnight(saved):
    midnight_s = datetime(2026, 3, 3, tzinfo=KYIV).timestamp()
    for text in ("time,ЗД-8\n02.03.2026 24:00,1", "time,ЗД-8\n2026-03-02T24:00:00,1", "date,time,ЗД-8\n2.3.26,24:00,1"):
        assert values(saved(text)) == {("ЗД-8", midnight_s): 1000}


class TestWorkbooks:
    def test_numbers_and_dates(self, tmp_path):
        path = save_workbook(tmp_path / "r.xlsx", Cover=[["Report"]], Data=[["Title"], [], *TYPED])
        assert values(path) == pytest.approx(EXPECTED)

    def test_a_share_formatted_as_per_cent_is_read_as_shown(self, tmp_path):
        def as_percent(book):
            for cell in book["Data"]["D"][1:]:
                cell.value, cell.number_format = cell.value / 100, "0.0%"

        assert values(save_workbook(tmp_path / "r.xlsx", as_percent, Data=TYPED)) == pytest.approx(EXPECTED)

    @pytest.mark.parametrize("clock", [timedelta(hours=24), "24:00"])
    def test_date_and_time_apart(self, tmp_path, clock):
        rows = [["date", "time", "ЗД-8"], [date(2026, 3, 2), time(7), 1], [date(2026, 3, 2), clock, 2]]
        assert values(save_workbook(tmp_path / "r.xlsx", Data=rows)) == {
            ("ЗД-8", T0): 1e3,
            ("ЗД-8", T0 + 17 * 3600): 2e3,
        }

    def test_two_sheets_of_readings_need_a_choice(self, tmp_path):
        path = save_workbook(tmp_path / "r.xlsx", March=TYPED, April=TYPED[:2])
        with pytest.raises(InputError, match=r"'March', 'April'.*--sheet March"):
            values(path)
        assert values(path, sheet="march") == pytest.approx(EXPECTED)
        with pytest.raises(InputError, match="did you mean 'April'"):
            values(path, sheet="Aprl")

    @pytest.mark.parametrize(
        ("cell", "message"),
        [
            ("=20+4", "cell B2: a formula with no stored result"),
            (date(2026, 5, 24), "row 2, column 'ЗД-8'.*a date or time, not a number"),
            ("#DIV/0!", "not a number"),
        ],
    )
    def test_what_a_spreadsheet_has_spoiled_is_refused(self, tmp_path, cell, message):
        with pytest.raises(InputError, match=message):
            values(save_workbook(tmp_path / "r.xlsx", Data=[HEADER, [LOCAL, cell]]))


def autumn_rows(step_min):
    """Through the night on which Kyiv has 03:00 to 03:59 twice. The flow counts the rows."""
    start_s = datetime(2026, 10, 24, 22, tzinfo=UTC).timestamp()
    times_s = [start_s + 60 * minute for minute in range(0, 360, step_min)]
    rows = [[f"{datetime.fromtimestamp(t, KYIV):%d.%m.%Y %H:%M}", 3600 * n] for n, t in enumerate(times_s)]
    return rows, {("well.q", time_s): n for n, time_s in enumerate(times_s)}


class TestClockChanges:
    @pytest.mark.parametrize("step_min", [1, 30, 60])
    @pytest.mark.parametrize("direction", [1, -1])
    def test_the_order_of_rows_places_the_repeated_hour(self, tmp_path, step_min, direction):
        rows, expected = autumn_rows(step_min)
        assert values(save_text(tmp_path / "r.csv", [["time", "well.q"], *rows[::direction]])) == pytest.approx(
            expected
        )

    def test_a_steady_value_is_not_taken_for_a_repeated_row(self, tmp_path):
        rows, expected = autumn_rows(60)
        path = save_text(tmp_path / "r.csv", [["time", "well.q"], *([when, 0] for when, _ in rows)])
        assert values(path).keys() == expected.keys()

    def test_overlapping_exports(self, tmp_path):
        rows, expected = autumn_rows(10)
        assert values(save_text(tmp_path / "r.csv", [["time", "well.q"], *rows, *rows])) == pytest.approx(expected)

    @pytest.mark.parametrize("step_min", [10, 60])
    @pytest.mark.parametrize("by_sensor", [True, False])
    def test_a_row_for_each_reading(self, tmp_path, step_min, by_sensor):
        rows, expected = autumn_rows(step_min)
        long = [[when, name, value] for when, value in rows for name in ("well.q", "well.ch4")]
        long = sorted(long, key=lambda row: row[1]) if by_sensor else long
        found = values(save_text(tmp_path / "r.csv", [["time", "sensor", "value"], *long]))
        assert {key: found[key] for key in expected} == pytest.approx(expected)
        assert len(found) == 2 * len(expected)

    @pytest.mark.parametrize("part", [slice(15), slice(21, None)])
    def test_a_recording_that_ends_or_starts_within_the_hour(self, tmp_path, part):
        rows, expected = autumn_rows(10)
        path = save_text(tmp_path / "r.csv", [["time", "well.q"], *rows[part]])
        assert values(path) == pytest.approx(dict(list(expected.items())[part]))

    @pytest.mark.parametrize("disorder", [list.sort, random.Random(1).shuffle])
    def test_rows_whose_order_is_lost_are_asked_about(self, tmp_path, disorder):
        rows, expected = autumn_rows(10)
        disorder(rows)
        path = save_text(tmp_path / "r.csv", [["time", "well.q"], *rows])
        with pytest.raises(InputError, match=r"came twice.*--repeated-hour"):
            values(path)
        readings, notes = read_all(path, repeated_hour="skip")
        assert len(readings) == len(expected) - 12
        assert any("12 rows" in note for note in notes)

    def test_an_hour_that_comes_only_once_is_asked_about(self, saved):
        path = saved("time,ЗД-8\n25.10.2026 02:00,1\n25.10.2026 03:00,2\n25.10.2026 04:00,3\n")
        with pytest.raises(InputError, match="line 3"):
            values(path)
        assert values(path, repeated_hour="second")["ЗД-8", datetime(2026, 10, 25, 1, tzinfo=UTC).timestamp()] == 2000

    def test_spring(self, saved):
        before_s, after_s = (key[1] for key in values(saved("time,ЗД-8\n29.03.2026 02:59,1\n29.03.2026 04:00,2\n")))
        assert after_s - before_s == 60
        path = saved("time,ЗД-8\n29.03.2026 03:30,1\n")
        with pytest.raises(InputError, match=r"there was no 2026-03-29 03:30.*--timezone UTC\+2"):
            values(path)
        expected_s = datetime(2026, 3, 29, 1, 30, tzinfo=UTC).timestamp()
        assert values(path, timezone=parse_zone("UTC+2")) == {("ЗД-8", expected_s): 1000}


class TestAmbiguities:
    def test_day_and_month(self, saved):
        path = saved(retimed("02/03/2026 07:00", "02/03/2026 07:01"))
        with pytest.raises(InputError, match=r"line 2.*2 March 2026 or 3 February 2026.*--date-order dmy"):
            values(path)
        assert values(path, date_order="dmy") == pytest.approx(EXPECTED)

    @pytest.mark.parametrize(("first", "later"), [("02/03/2026", "13/03/2026"), ("3/2/2026", "3/13/2026")])
    def test_a_later_row_settles_day_and_month(self, saved, first, later):
        assert ("ЗД-8", T0) in values(saved(retimed(f"{first} 07:00", f"{later} 07:00")))

    def test_rows_that_disagree_about_day_and_month(self, saved):
        with pytest.raises(InputError, match="fit no one order"):
            values(saved(retimed("13/03/2026 07:00", "03/14/2026 07:00")))

    @pytest.mark.parametrize(
        ("rows", "m3_h"),
        [
            ("time;well.q\n{};1,234", 1.234),
            ("time,well.q\n{},1.234", 1.234),
            ("time\twell.q\twell.ch4\n{}\t1,234\t0,5", 1.234),
            ("time;well.q;well.ch4\n{};1.234;55.5", 1.234),
            ("time;well.q;well.ch4\n{};1.234;1.000,5", 1234),
            ('time,well.q,well.ch4\n{},"1,234","1,000.5"', 1234),
        ],
    )
    def test_the_file_settles_a_mark_before_three_digits(self, saved, rows, m3_h):
        assert values(saved(rows.format("02.03.2026 07:00")))["well.q", T0] == pytest.approx(m3_h / 3600)

    @pytest.mark.parametrize(
        ("rows", "point", "comma"),
        [
            ("time\twell.q\n{}\t1,234", 1234, 1.234),
            ("time;well.q;well.ch4\n{};1,234;55.5", 1234, 1.234),
            ("time;well.q;well.ch4\n{};1.234;55,5", 1.234, 1234),
        ],
    )
    def test_or_else_the_user_does(self, saved, rows, point, comma):
        path = saved(rows.format("02.03.2026 07:00"))
        with pytest.raises(InputError, match=r"may be 1234 or 1\.234.*--decimal point or --decimal comma"):
            values(path)
        assert values(path, decimal="point")["well.q", T0] == pytest.approx(point / 3600)
        assert values(path, decimal="comma")["well.q", T0] == pytest.approx(comma / 3600)

    def test_a_column_that_matches_no_sensor(self, saved):
        path = saved(CLEAN.replace("well.q", "wel.q"))
        with pytest.raises(InputError, match=r"column 'wel.q': matches no sensor.*did you mean 'well.q'.*--ignore"):
            values(path)
        assert values(path, rename=(("wel.q", "well.q"),)) == pytest.approx(EXPECTED)
        for pattern in ("WEL.Q", "*.q", "*"):
            readings, notes = read_all(path, ignore=(pattern,))
            assert len(readings) == 4
            assert any("'wel.q' is left out" in note for note in notes)
            assert any("no readings of well.q" in note for note in notes)

    def test_a_row_that_matches_no_sensor(self, saved):
        path = saved("time,sensor,value\n2026-03-02 07:00,ЗД-8,1\n2026-03-02 07:00,ЗД-9,2\n")
        with pytest.raises(InputError, match=r"line 3.*'ЗД-9' matches no sensor.*--ignore ЗД-9"):
            values(path)
        readings, notes = read_all(path, ignore=("*",))
        assert [reading.sensor for reading in readings] == ["ЗД-8"]
        assert any("'ЗД-9' are left out" in note for note in notes)

    def test_two_values_for_one_time(self, saved):
        path = saved(CLEAN + "2026-03-02T05:00:00Z,30,1800,55.5\n")
        with pytest.raises(InputError, match=r"line 4.*'ЗД-8' at 2026-03-02T05:00:00Z.*row 2.*--repeats"):
            values(path)
        assert values(path, repeats="first") == pytest.approx(EXPECTED)
        assert values(path, repeats="last") == pytest.approx(EXPECTED | {("ЗД-8", T0): 30_000})

    def test_sensors_that_differ_only_in_case(self, saved):
        site = drainage_site(sensors=[SITE["sensors"][0] | {"id": name} for name in ("pa", "PA")])
        assert values(saved("time,PA,pa\n2026-03-02 07:00,1,2"), site=site) == {("PA", T0): 1e3, ("pa", T0): 2e3}
        with pytest.raises(InputError, match="matches no sensor"):
            values(saved("time,Pa\n2026-03-02 07:00,1"), site=site)


REFUSED = {
    "": "the file is empty",
    "just some words\nand more\n": "no header",
    CLEAN.splitlines()[0]: "no readings below this header",
    CLEAN.replace("time", "moment"): "no column of times",
    CLEAN.replace("24.5", "24,5"): "line 2: '55.5' stands in column 5.*decimal comma",
    CLEAN.replace("24.5", "2 4"): "line 2, column 'ЗД-8': '2 4' is not a number",
    CLEAN.replace("24.5", "1_0"): "not a number",
    CLEAN.replace("24.5", "2²"): "not a number",
    "time,value\n2026-03-02 07:00,1": "both 'sensor' and 'value' are needed",
    CLEAN.replace("24.5", "1e999"): "not a number",
    CLEAN.replace("24.5", "<0.1"): "not a number",
    CLEAN.replace("24.5", "24.5 m3/h"): "not a unit that converts to kPa",
    CLEAN.replace("24.5", '"24.5'): "quotation mark is never closed",
    CLEAN.replace("well.q", "well.q (kPa)"): "'kPa' is not a unit of flow",
    CLEAN.replace("well.q", "well.q (Nm3/h)"): "'Nm3/h' is not a unit of flow",
    CLEAN.replace("well.q", "зд-8"): "means the same as column 2",
    with_line(",kPa,m3/h,%").replace("well.q", "well.q (m3/min)"): "the row of units says 'm3/h'",
    CLEAN + "Total,49.25,1800,\n": "line 4, column 'time': 'Total' is not a date",
    CLEAN + ",24,1800,55\n": "line 4, column 'time': the row has values but no time",
    CLEAN + "2026-03-02T05:02:00Z,2": "line 4: .*cut off",
    retimed("30.02.2026 07:00", "02.03.2026 07:01"): "not a date",
    retimed("02.03.2026 24:30", "02.03.2026 07:01"): "not a date",
    retimed("02.03.2026 07:00 MSK", "02.03.2026 07:01"): "not a date",
    retimed("01.01.1970 00:00", "02.03.2026 07:01"): "lies outside 1971",
    retimed("0", "60"): "not a date",
    "time,sensor,value,quality\n2026-03-02 07:00,ЗД-8,1,192": "'192' is not a quality",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_nothing_is_misread_in_silence(saved, text, message):
    with pytest.raises(InputError, match=f"recording.csv.*{message}"):
        values(saved(text))


def test_values_outside_the_range_are_bad_and_noted(saved):
    readings, notes = read_all(saved(CLEAN.replace("24.5", "245")))
    assert readings[0].quality == Quality.BAD
    assert math.isnan(readings[0].value)
    assert "ЗД-8 (1 of 2)" in notes[-1]


def test_a_loggers_own_marks_for_no_value(saved):
    path = saved(CLEAN.replace(",,", ",I/O Timeout,") + "2026-03-02T05:02:00Z,-9999,,\n")
    with pytest.raises(InputError, match="--missing 'I/O Timeout'"):
        values(path)
    assert values(path, missing=("i/o timeout", "-9999")) == pytest.approx(EXPECTED)


def test_a_message_carries_no_control_characters_and_its_cure_is_safe_to_paste(saved):
    with pytest.raises(InputError) as caught:
        values(saved(CLEAN.replace("well.q", '"$(x)\x1b[2J\ny"')))
    assert str(caught.value).isprintable()
    assert "--ignore '$(x) [2J y'" in str(caught.value)


def test_states_in_words(saved):
    site = drainage_site(valves=[{"id": "V", "pipe": "A-B"}], sensors=[{"id": "V.on", "measures": "state", "at": "V"}])
    path = saved("time,V.on\n2026-03-02 07:00,open\n2026-03-02 07:01,ВЫКЛ\n2026-03-02 07:02,1\n")
    assert list(values(path, site=site).values()) == [1, 0, 1]


class TestFilesThatAreNotTables:
    @pytest.mark.parametrize(
        ("content", "message"),
        [
            (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
            (b"\xd0\xcf\x11\xe0" + bytes(500), "old XLS"),
            (b"PK\x03\x04" + bytes(500), "not a sound XLSX"),
            (random.Random(0).randbytes(5000), "is not text"),
            (b"\xef\xbb\xbf" + CLEAN.encode("cp1251"), "not utf-8-sig text throughout"),
        ],
        ids=range(5),
    )
    def test_content(self, tmp_path, content, message):
        (tmp_path / "r").write_bytes(content)
        with pytest.raises(InputError, match=message):
            values(tmp_path / "r")

    def test_paths(self, tmp_path):
        with pytest.raises(InputError, match="No such file"):
            values(tmp_path / "absent.csv")
        with pytest.raises(InputError, match="not a regular file"):
            values(tmp_path)


class TestLimits:
    def test_an_archive_that_unpacks_too_far(self, tmp_path):
        filler = b"\n" * (limits.UNPACK_FREE_BYTES + limits.MIB)
        (tmp_path / "r.gz").write_bytes(gzip.compress(CLEAN.encode() + filler))
        with zipfile.ZipFile(save_workbook(tmp_path / "r.xlsx", Data=TYPED), "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/worksheets/sheet2.xml", filler)
        for name in ("r.gz", "r.xlsx"):
            with pytest.raises(InputError, match="limit of 500 times its size"):
                values(tmp_path / name)

    @pytest.mark.parametrize(
        ("limit", "value", "message"),
        [
            ("TABLE_BYTES", 50, "limit of 50 bytes"),
            ("TABLE_LINE_CHARS", 30, "line 2: longer than the limit"),
            ("TABLE_COLUMNS", 3, "limit of 3 columns"),
        ],
    )
    def test_text(self, saved, monkeypatch, limit, value, message):
        monkeypatch.setattr(limits, limit, value)
        with pytest.raises(InputError, match=message):
            values(saved(CLEAN))

    @pytest.mark.parametrize("limit", ["WORKBOOK_PARTS", "WORKBOOK_PART_BYTES"])
    def test_workbook(self, tmp_path, monkeypatch, limit):
        monkeypatch.setattr(limits, limit, 3)
        with pytest.raises(InputError, match="past the limit"):
            values(save_workbook(tmp_path / "r.xlsx", Data=TYPED))

    def test_title(self, saved):
        assert values(saved("title\n" * limits.TITLE_ROWS + CLEAN)) == pytest.approx(EXPECTED)
        with pytest.raises(InputError, match="no header among the first 100 rows"):
            values(saved("title\n" * (limits.TITLE_ROWS + 1) + CLEAN))
