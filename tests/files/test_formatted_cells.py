"""Empty rows and columns that hold only a format are no part of a schedule."""

import numpy as np
import openpyxl
import pytest

from mrfcore import read_sequence

ROWS = [("flip_deg", "tr_ms"), *((5 + 3 * i, 10 + i) for i in range(12))]


def assert_read(path):
    sequence = read_sequence(path)
    np.testing.assert_allclose(np.c_[np.degrees(sequence.flip_angle), sequence.tr * 1e3], ROWS[1:])


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        ([(2**20, 1)], None),
        ([(2**20, 2**14)], None),
        ([(2**20, 3)], " "),
        ([(row, 2**14) for row in range(1, 400)], None),
        ([(1, column) for column in range(3, 2000)], None),
    ],
)
def test_in_a_workbook(tmp_path, cells, value):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for sheet in (book.active, book.create_sheet("unused"))[: 1 if value else 2]:
        for row, column in cells:
            sheet.cell(row, column, value).font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "a.xlsx")
    assert_read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize(("n_rows", "n_columns"), [(2**20, 0), (3, 2**14)])
def test_in_the_text_that_a_workbook_is_saved_as(tmp_path, mark, n_rows, n_columns):
    lines = [f"{a}{mark}{b}{mark * n_columns}\n" for a, b in ROWS]
    (tmp_path / "a.csv").write_text("".join(lines) + f"{mark * (n_columns + 1)}\n" * n_rows)
    assert_read(tmp_path / "a.csv")
