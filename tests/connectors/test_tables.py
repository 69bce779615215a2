"""However a file was saved, it reads as the clean one does."""

import csv
import gzip
import io
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from noisyrank import InputError
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._tables.files import open_table
from noisyrank_connectors._tables.options import ReadOptions

HEADER = ["id", "gender:woman", "gender:man"]
ROWS = [
    ["007", 0.85, 0.15],
    ["12345678901234567890", 0.5, 0.5],
    ["Zoë, 1", 1, 0],
    ["x", None, None],
]
EXPECTED = {name: {"gender": {"woman": w, "man": m}} if w else {} for name, w, m in ROWS}


def text(delimiter=",", header=HEADER, number=str, **options):
    cells = [[name, *("" if v is None else number(v) for v in values)] for name, *values in ROWS]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n", **options).writerows([header, *cells])
    return out.getvalue()


def workbook(*above, rows=ROWS, sheets=("data",)):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title in sheets:
        sheet = book.create_sheet(title)
        for row in [*above, HEADER, *rows]:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def parquet(records):
    out = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(records), out)
    return out.getvalue()


def comma(value):
    return str(value).replace(".", ",")


CLEAN = text()
FLAT = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
NESTED = [{"id": name, **document} for name, document in EXPECTED.items()]
SAVED = {
    "clean": CLEAN,
    "tabs": text("\t"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "semicolons and decimal commas": text(";", number=comma),
    "quoted decimal commas": text(number=comma),
    "Excel's sep line": "sep=;\n" + text(";"),
    "percentages": text(number=lambda value: f"{value:.0%}"),
    "case and spaces in the header": text(header=[" ID", "Gender: Woman ", "GENDER:MAN"]),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "a title": "Scores by id, March\n\n" + CLEAN,
    "a title that names a column": "id,run 7\n"
    + "\n".join(f"{line},,x" for line in CLEAN.splitlines()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "gzip": gzip.compress(CLEAN.encode()),
    "JSON Lines": "\n".join(map(json.dumps, FLAT)),
    "nested JSON Lines": "\r\n".join(map(json.dumps, NESTED)).encode("utf-8-sig"),
    "an id as a JSON number": "\n".join(map(json.dumps, FLAT)).replace(
        f'"{ROWS[1][0]}"', ROWS[1][0]
    ),
    "Parquet": parquet(FLAT),
    "nested Parquet": parquet(NESTED),
    "gzipped Parquet": gzip.compress(parquet(FLAT)),
    "xlsx": workbook(),
    "xlsx with a title": workbook(["Scores"], []),
    "gzipped xlsx": gzip.compress(workbook()),
}


@pytest.fixture
def read(tmp_path):
    def documents(content, **options):
        path = tmp_path / "saved"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path, ["id"], ReadOptions(**options)) as table:
            reader = Columns().reader(table)
            return {
                name: reader.schema.document(row)
                for batch in reader.batches(table)
                for name, row in zip(batch.ids, batch.values, strict=True)
            }

    return documents


@pytest.mark.parametrize("way", SAVED)
def test_reads_as_the_clean_file(read, way):
    assert read(SAVED[way]) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "line"), [("cp1252", 4), ("cp1250", 4), ("utf-16", 1), ("utf-16-le", 1)]
)
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_another_encoding_is_refused_until_it_is_named(read, encoding, line, packed):
    content = packed(CLEAN.encode(encoding))
    with pytest.raises(InputError, match=rf"line {line}: the text is not UTF-8.*--encoding"):
        read(content)
    assert read(content, encoding=encoding) == EXPECTED


def test_a_percent_sign_in_one_column_stands_for_all(read):
    assert read("id,g:a,g:b\nx,84%,16\ny,99.5%,0.5\n") == {
        "x": {"g": {"a": 0.84, "b": 0.16}},
        "y": {"g": {"a": 0.995, "b": 0.005}},
    }


def test_an_ambiguous_file_says_why_and_an_option_settles_it(read):
    russian = CLEAN.replace("Zoë", "Татьяна").encode("cp1251")
    with pytest.raises(InputError, match=r"line 4.*--encoding"):
        read(russian)
    assert "Татьяна, 1" in read(russian, encoding="cp1251")
    twice = workbook(sheets=["May", "June"])
    with pytest.raises(InputError, match=r"May, June.*--sheet"):
        read(twice)
    assert read(twice, sheet="June") == EXPECTED


BAD = {
    "line 2: gender:woman is 1.7, but a probability lies": CLEAN.replace("0.85", "1.7"),
    "line 2: gender:woman is NaN": CLEAN.replace("0.85", "nan"),
    "line 2: gender:woman is not a number": CLEAN.replace("0.85", "high"),
    "line 2: gender is only partly filled in": CLEAN.replace("0.85", ""),
    "line 2: the groups of gender add up to more than 1": CLEAN.replace("0.85", "0.95"),
    "line 2: the id is blank": CLEAN.replace("007", " "),
    "line 2: the id is longer": CLEAN.replace("007", "7" * 769),
    "line 3: id was stored as a number": CLEAN.replace(ROWS[1][0], "1.23457E+19"),
    "row 2: id was stored as a number": workbook(rows=[[1.2345678901234567e19, 1, 0]]),
    "line 5: the row has 4 fields": CLEAN.replace("x,,", "x,0.5,0.5,0.5"),
    "line 5: a quote is out of place": CLEAN.replace("x,,", '"x,,'),
    "line 2: the line is not JSON": SAVED["JSON Lines"].replace("0.5}", "0.5"),
    "more than one column named id": CLEAN.replace("id,", "id,ID,").replace("\n", "\n0,")[:-2],
    "cut short": SAVED["gzip"][:-9],
    "not a whole Parquet": SAVED["Parquet"][:-9],
    "is empty": "",
    "one JSON array": json.dumps(FLAT),
    "limit of 4 MiB": "id," + "x" * 2**23,
    "the limit is 2,000": "id" + ",a" * 2000 + "\n",
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_names_the_place_and_the_cause(read, cause):
    with pytest.raises(InputError) as error:
        read(BAD[cause])
    assert cause in str(error.value)
    assert "0.15" not in str(error.value)
