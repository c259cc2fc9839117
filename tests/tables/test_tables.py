import datetime
import os
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcore.tables import (
    InputError,
    InputWarning,
    TableFormat,
    atomic_path,
    read_table,
    read_text,
    write_table,
)
from qcore.tables.problems import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES

pytestmark = pytest.mark.filterwarnings("error::qcore.tables.InputWarning")

HEADER = ("name", "value", "sigma")
ROWS = [["F1", 1234.5, 1], ["F2", -64.45, 0.5], ["F3", 34, 2]]
CLEAN = "name,value,sigma\nF1,1234.5,1\nF2,-64.45,0.5\nF3,34,2\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


def contents(table):
    columns = table.texts("name"), table.numbers("value"), table.numbers("sigma")
    return [list(row) for row in zip(*columns, strict=True)]


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": 'name,value,sigma\nF1,"1234,5",1\nF2,"-64,45","0,5"\nF3,34,2\n',
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "tabs for alignment": CLEAN.replace(",", "\t").replace("F2\t", "F2\t\t"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Plant 3, March\n\n" + CLEAN,
    "title in a spreadsheet": "Plant 3;;\n;;\n" + GERMAN + ";;\n;;\n",
    "export details": "Exported,2024-03-01\nInterval,60\n" + CLEAN,
    "group names": ",meter,meter\n" + CLEAN,
    "units row": CLEAN.replace("sigma\n", "sigma\n,kg/h,[kg/h]\n"),
    "units in names": CLEAN.replace("value,sigma", "value (kg/h),sigma [kg/h]"),
    "units in spaced names": CLEAN.replace(",", " ").replace("value", "value (kg/h)"),
    "empty rows": CLEAN.replace("\n", "\n \n"),
    "letter case": CLEAN.replace("name,value,sigma", "NAME , Value,SIGMA"),
    "comments": "# by hand\n" + CLEAN.replace("F3", '# an odd " remark\nF3'),
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "footnote": CLEAN + "\nSource: the laboratory\n",
    "joined files": CLEAN.replace("F3", "name,value,sigma\nF3"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "typographic digits": CLEAN.replace("-64", "\u2212\uff16\uff14"),
    "markdown": "|name|value|sigma|\n|---|---|---|\n|F1|1234.5|1|\n|F2|-64.45|.5|\n|F3|34|2|\n",
}


@pytest.mark.parametrize("expect", [HEADER, ()])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(saved, spelling, expect):
    assert contents(read_table(saved(SPELLINGS[spelling]), expect=expect)) == ROWS


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Rückfluß"),
        ("cp1252", "débit à 20 °C"),
        ("cp1252", "produção m³"),
        ("cp1250", "przepływ"),
        ("cp1251", "Расход сырья"),
        ("gbk", "重整汽油"),
        ("gbk", "丁烷"),
        ("gbk", "92号汽油"),
        ("cp950", "進料流量"),
        ("cp932", "原料タンク"),
    ],
)
def test_code_pages(saved, encoding, name):
    path = saved(CLEAN.replace("F2", name), encoding)
    assert read_table(path).texts("name")[1] == name
    assert name in read_text(path)


def test_a_doubtful_code_page_is_said_and_can_be_settled(saved):
    path = saved(CLEAN.replace("name", "유량"), "cp949")
    with pytest.warns(InputWarning, match="line 1.*could be cp949.*--encoding"):
        read_table(path)
    assert "유량" in read_table(path, format=TableFormat(encoding="cp949"))
    assert "유량" in read_table(path, expect=["유량"])


@pytest.mark.parametrize("expect", [HEADER, ()])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-64.45", "high"), "line 3: 'high' in column 'value' is not a number"),
        ("Title\n\n" + CLEAN.replace("1234.5", "x"), "line 4: 'x' in column 'value'"),
        (CLEAN.replace("1234.5,1", "bad,worse"), "line 2: 'bad'"),
        (CLEAN.replace("34,2", "bad,worse"), "line 4: 'bad'"),
        (CLEAN.replace("-64.45", ""), "line 3: column 'value' has no value"),
        (CLEAN.replace("-64.45", "nan"), "line 3: 'nan'"),
        (CLEAN.replace("-64.45", "1e999"), "line 3: .* not a finite number"),
        (CLEAN.replace("-64.45", "1_000"), "line 3: .* not a number"),
        (CLEAN.replace("-64.45", "64 kg"), "line 3: .* take the unit"),
        (CLEAN.replace("F2", ""), "line 3: column 'name' is empty"),
        (CLEAN.replace("sigma", "sgima"), "line 1: .*'sigma' is missing.*Did you mean 'sgima'"),
        (CLEAN.replace("sigma", "value"), "line 1: .*rename all but one"),
        (CLEAN.replace("-64.45", "-64,45"), "line 3: .*4 cells.*needs quotes"),
        (CLEAN.replace(",", " ").replace(" 0.5", ""), "line 3: .*2 cells.*write NaN"),
        (CLEAN.replace("F2", '"F2'), "line 3: a quotation mark"),
        (CLEAN.replace("F1", '"F\n1"').replace("34,", "x,"), "line 5: 'x'"),
        ('name,value,sigma\nF1,5,1\nF2,"1,234",1\n', "line 3: .*could be 1234 or 1.234"),
        ("name;value;sigma\nF1;5;1\nF2;1.234;1\n", "line 3: .*--decimal"),
        (CLEAN.replace("F1", "éàç").encode().replace(b"F3", b"\xe9"), "line 4: the byte 0xE9"),
        ("name,value,sigma\n", "line 1: there are no rows"),
        ("\n \n", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(saved, content, message, expect):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        contents(read_table(saved(content), expect=expect))


@pytest.mark.parametrize(
    ("content", "decimal", "values"),
    [
        ("x;y\n1,234;1\n5;2\n", ",", [1.234, 5]),
        ("x;y\n1,234;1\n5;2\n", ".", [1234, 5]),
        ("x;y\n12.000;1,5\n500;2\n", None, [12000, 500]),
        ("x;y\n1,234;1\n2,500;2\n", None, [1.234, 2.5]),
        ("x,y\n1.234,1\n5,2\n", None, [1.234, 5]),
    ],
)
def test_an_ambiguous_number_follows_the_option_or_its_file(saved, content, decimal, values):
    table = read_table(saved(content), format=TableFormat(decimal=decimal))
    assert table.numbers("x").tolist() == values


@pytest.mark.parametrize("top", ["", " \r\n\r\n", "\tScaled data (u1-u2 and y)\n", "Run 7\n"])
@pytest.mark.parametrize("delimiter", ["  ", ",", ";", "\t"])
def test_columns_without_a_header_are_numbered(saved, top, delimiter):
    rows = ["2.5e-001 1 3", "4 5 6", "7 8 9", "1 2 3", "4 5 6"]
    table = read_table(saved(top + "\n".join(rows).replace(" ", delimiter)), expect=["3"])
    assert (table.columns, table.has_header) == (("1", "2", "3"), False)
    assert table.numbers("1").tolist() == [0.25, 4, 7, 1, 4]


def test_a_faulty_first_row_without_a_header_is_not_taken_for_a_title(saved):
    with pytest.raises(InputError, match="line 1: 'oops'"):
        read_table(saved("1 oops 3\n4 5 6\n7 8 9\n")).numbers("2")


def test_exact_names_come_before_loose_ones(saved):
    table = read_table(saved("t,T,Min RON\n1,2,3\n"))
    assert [table.numbers(name)[0] for name in ("t", "T", "min_ron")] == [1, 2, 3]


def test_names_that_are_numbers_or_start_with_a_hash(saved):
    table = read_table(saved("name,400,410\n#2 diesel,1,2\n92,3,4\n"), expect=["name"])
    assert table.texts("name") == ["#2 diesel", "92"]
    assert table.numbers("410").tolist() == [2, 4]


def test_spaces_inside_the_names_of_aligned_text(saved):
    table = read_table(saved("feed rate   top temp\n1.5   80\n2.5   81\n3   82\n"))
    assert table.columns == ("feed rate", "top temp")


def test_missing_values_are_filled_only_when_asked(saved):
    table = read_table(saved("a,b\n1,\n2,N/A\n3,inf\n4,5\n"))
    assert table.numbers("b", missing=np.inf).tolist() == [np.inf, np.inf, np.inf, 5]
    with pytest.raises(InputError, match="line 4"):
        table.numbers("b", missing=np.nan)


def test_a_row_of_totals_is_left_out_but_a_stream_called_total_is_not(saved):
    with pytest.warns(InputWarning, match="line 5.*totals"):
        assert contents(read_table(saved(CLEAN + "Total,1204.05,3.5\n"))) == ROWS
    assert len(read_table(saved(CLEAN + "Total,1204.05,1\n"))) == 4


def test_a_row_that_is_commented_out_is_mentioned(saved):
    with pytest.warns(InputWarning, match="line 3.*comment"):
        assert read_table(saved(CLEAN.replace("F2", "#F2"))).texts("name") == ["F1", "F3"]


def test_a_workbook_with_a_title_a_margin_and_other_sheets(workbook):
    rows = [["March"], [], [None, "Name", "Value", "Sigma"], *[[None, *row] for row in ROWS]]
    rows[4][2] = "-64,45"
    path = workbook(notes=[["read me"]], other=[["a"], [1], [2]], meters=rows)
    table = read_table(path, expect=HEADER)
    assert contents(table) == ROWS
    assert str(table.error(1, "why")).endswith("data.xlsx, sheet 'meters', line 5: why")


def test_two_likely_sheets_need_a_choice(workbook):
    path = workbook(May=[HEADER, *ROWS], June=[HEADER, *ROWS[:2]])
    with pytest.raises(InputError, match=r"'May' and 'June'.*--sheet"):
        read_table(path, expect=HEADER)
    assert [len(read_table(path, format=TableFormat(sheet=s))) for s in ("june", "1")] == [2, 3]


def test_dates_and_unsaved_formulas_in_a_workbook(workbook):
    table = read_table(workbook(s=[["day", "x", "y"], [datetime.date(2024, 3, 1), "=1+1", 2]]))
    assert table.texts("day") == ["2024-03-01"]
    with pytest.raises(InputError, match=r"line 2.*a formula has none"):
        table.numbers("x")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 20_000_000, "unpacks to 20 MB"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY a "b">]>' + xml, "XML entities"),
        (lambda xml: xml.replace(b'<row r="4"', b'<row r="99999999999"'), "1,048,576 rows"),
        (lambda xml: xml[:-40], "not a readable"),
    ],
)
def test_workbooks_that_would_exhaust_memory_are_refused(workbook, tmp_path, change, message):
    path = tmp_path / "bomb.xlsx"
    with (
        zipfile.ZipFile(workbook(s=[HEADER, *ROWS])) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(
                name, change(source.read(name)) if "sheet1" in name else source.read(name)
            )
    with pytest.raises(InputError, match=message):
        read_table(path)


def test_limits_on_size(saved):
    path = saved(CLEAN)
    os.truncate(path, MAX_FILE_BYTES + 1)
    for read in (read_table, read_text):
        with pytest.raises(InputError, match="larger than the limit"):
            read(path)
    with pytest.raises(InputError, match="50,000 columns"):
        read_table(saved("1," * MAX_COLUMNS + "1"))
    with pytest.raises(InputError, match="20,000,000 cells"):
        read_table(saved(("1," * 1000 + "\n") * (MAX_CELLS // 1000 + 1)))


def test_tables_in_memory():
    frame = pd.DataFrame(ROWS, columns=HEADER)
    for source in (frame, frame.set_index("name"), frame.to_dict("list"), frame.to_dict("records")):
        assert contents(read_table(source)) == ROWS
    with pytest.raises(InputError, match="row 2: 'x'"):
        read_table({"a": [1, "x"]}).numbers("a")
    with pytest.raises(InputError, match="has 1 rows, but the first has 2"):
        read_table({"a": [1, 2], "b": [1]})


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.binary(max_size=40) | st.text('a1,;. \t\n"#-(é', max_size=40).map(str.encode))
def test_any_file_is_read_or_refused_with_its_name(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            table = read_table(path, expect=["a"])
        for name in table.columns:
            assert len(table.numbers(name, missing=np.nan)) == len(table)
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_what_is_written_reads_back(tmp_path, suffix):
    names, values = ["=1+1", "@x", "汽油, 92"], np.array([-1 / 3, np.nan, 1e-300])
    path = tmp_path / f"out{suffix}"
    write_table(path, {"name": names, "+value": values})
    table = read_table(path)
    assert table.texts("name") == names
    np.testing.assert_allclose(table.numbers("+value", missing=np.nan), values, rtol=1e-15)


def test_a_name_never_becomes_a_formula(tmp_path):
    columns = {"=a": ["=1+1", "-b"], "x": [-1.5, 2]}
    write_table(tmp_path / "out.csv", columns)
    assert (tmp_path / "out.csv").read_text().split() == ["'=a,x", "'=1+1,-1.5", "'-b,2"]
    write_table(tmp_path / "out.xlsx", columns)
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [cell.data_type for cell in sheet["A"]] == ["s", "s", "s"]


def test_a_failed_write_leaves_the_old_file_whole(saved):
    path = saved(CLEAN)
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == CLEAN
    assert list(path.parent.iterdir()) == [path]


def test_writing_keeps_links_and_permissions(saved):
    path = saved(CLEAN)
    path.chmod(0o600)
    link = path.with_name("link.csv")
    link.symlink_to(path)
    write_table(link, {"x": [1]})
    assert link.is_symlink() and path.read_text() == "x\n1\n"
    assert path.stat().st_mode & 0o777 == 0o600
