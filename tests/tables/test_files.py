import episweep as es
import numpy as np
import openpyxl
import pandas as pd
import pytest
from episweep.tables.reading import read_table
from episweep.tables.writing import write_table

CLEAN = pd.DataFrame(
    {"beta": [0.5, -1.25, 3e-5, 1234.5], "µ rate": [1.0, 2.5, np.nan, 4.0], "cases": [10.0, 2000, 30, 4]}
)
CSV = CLEAN.to_csv(index=False)
SEMICOLONS = CLEAN.to_csv(index=False, sep=";", decimal=",")
R_TABLE = '"beta"\t"µ rate"\t"cases"\n"1"\t0.5\t1\t10\n"2"\t-1.25\t2.5\t2000\n"3"\t3e-05\tNA\t30\n"4"\t1234.5\t4\t4\n'
SAVED = {
    "plain": CSV.encode(),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "semicolons": SEMICOLONS.encode(),
    "thousands": SEMICOLONS.replace("1234,5", "1.234,5").replace("2000,0", "2.000").encode(),
    "sep line": f"sep=;\n{SEMICOLONS}".encode(),
    "title": f"Runs of 3 May, final\n\n{CSV}".encode(),
    "padded title": f"Runs;;\nSeed;42;\n;;\n{SEMICOLONS};;\n".encode(),
    "units": CSV.replace("cases\n", "cases\n1/day,-,people\n").encode(),
    "empty rows": CSV.replace("\n", "\r\n\r\n").encode(),
    "pandas index": CLEAN.to_csv().encode(),
    "pandas index twice": CLEAN.rename_axis("Unnamed: 0").reset_index().to_csv().encode(),
    "R row names": R_TABLE.encode(),
    "spaces": R_TABLE.replace("\t", " ").encode(),
    "labels": CLEAN.assign(status="ok", run=[7, 8, 9, 10]).to_csv(index=False).encode(),
    "minus sign": CSV.replace("-", "−").encode(),
    "trailing commas": CSV.replace("\n", ",\n").encode(),
}


@pytest.mark.parametrize("kind", SAVED)
def test_tables_as_people_save_them(tmp_path, kind):
    (tmp_path / "t.csv").write_bytes(SAVED[kind])
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.csv"), CLEAN, check_exact=True)


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "t.csv").write_bytes(CSV.encode("cp1252"))
    with pytest.warns(es.EpisweepWarning, match="Windows-1252"):
        pd.testing.assert_frame_equal(read_table(tmp_path / "t.csv"), CLEAN)


def test_workbooks_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as writer:
        CLEAN.to_excel(writer, startrow=2, startcol=1)
        writer.book.active["A1"] = "Results"
    CLEAN.set_axis([5, 3, 9, 1]).assign(status="ok").to_parquet(tmp_path / "t.parquet")
    for name in ("t.xlsx", "t.parquet"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a;b\n1,234;5\n2,345;6\n", 't.csv:2: "1,234" could have a decimal mark'),
        (b"a,b\n1,2\n3,oops\n", 't.csv:3: column "b" has "oops"'),
        (b"a,b\n1,2\n1,2\n3,4,5\n", "t.csv:4: has 3 values"),
        (b"a,b,c\n1,2,3\n1,2,3\n3,4\n", "t.csv:4: has 2 values"),
        (b"a,a\n1,2\n", 'two columns named "a"'),
        (b",a\n" + b"1,2\n" * 5 + b"Total,10\n", "t.csv:7: looks like a summary"),
        (b"1,2\n3,4\n", "no row of column names"),
        (b"", "no row of column names"),
        (b"PK\3\4 cut short", "not a readable xlsx"),
        (b"PAR1 cut short", "not readable Parquet"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(es.InputError, match=message):
        read_table(tmp_path / "t.csv")


def test_exported_names_stay_text(tmp_path):
    table = pd.DataFrame({"parameter": ["=1+1", "a_b & 5%"], "@x": [-1.5e-7, 2.0]})
    for suffix in ("csv", "xlsx", "tex"):
        write_table(table, tmp_path / f"t.{suffix}")
    assert (tmp_path / "t.csv").read_text().splitlines()[:2] == ["parameter,'@x", "'=1+1,-1.5e-07"]
    cell = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    latex = (tmp_path / "t.tex").read_text()
    assert r"a\_b \& 5\% & $2$" in latex
    assert r"$-1.5\times10^{-7}$" in latex
