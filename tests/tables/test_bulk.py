"""The quick reader gives what the careful one gives, or steps aside."""

import random

import numpy as np
import pytest

from swreg._tables.text import table as text_table

ODD_CELLS = [
    *("", " ", "NaN", "inf", "1e400", "abc", "1_0", "0x1p3", "1d+2", "+.5", "1.", "1,5", "1.234"),
    *('"7"', ' "7"', '"7" ', '"a\nb"', '"', 'a"b', '""', '"a""b"', '"a,b"', '"a b"', "#", "%1"),
    *("9007199254740993", "\u22121", "\uff11", "1\u00a0", "\u00e9", "True", "1 2", "\n", "\x0c"),
]


def outcome(open_table, content, is_log, has_text):
    try:
        table = open_table(content)
        raw = table.find("id") if has_text else []
        columns = table.read(table.find_all(["y,x"]), is_log, raw, is_log)
    except ValueError as error:
        return str(error)
    return repr([part.tolist() for part in (*columns[:2], *columns.raw)]), table.notes


def test_both_readers_agree_on_damaged_files(open_table, monkeypatch):
    rng = random.Random(0)
    monkeypatch.setattr(text_table, "_BLOCK_BYTES", 40)
    read_plain, quick_blocks, accepted = text_table.read_plain, [], 0

    def counted(*arguments):
        quick_blocks.append(read_plain(*arguments))
        return quick_blocks[-1]

    for _ in range(200):
        gap, mark = rng.choice([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."])
        has_text, end = rng.random() < 0.5, rng.choice(["", "", gap])
        label, note = (rng.choice(["a{}", '"a.{}"']), "ok") if has_text else ("{}", "7")
        rows = [[label.format(k), f"{k}{mark}5", f"-{k}{mark}25", note] for k in range(10)]
        for _ in range(rng.randrange(3)):
            rng.choice(rows)[rng.randrange(4)] = rng.choice(ODD_CELLS)
        if rng.random() < 0.1:  # the number of cells is right, but not that in each line
            rows[4].append(rows[5].pop())
        content = "\n".join(gap.join(row) + end for row in [["id", "x", "y", "note"], *rows])
        is_log = rng.random() < 0.5
        monkeypatch.setattr(text_table, "read_plain", counted)
        quick = outcome(open_table, content, is_log, has_text)
        monkeypatch.setattr(text_table, "read_plain", lambda *_: None)
        assert quick == outcome(open_table, content, is_log, has_text), content
        accepted += not isinstance(quick, str)
    assert accepted > 80
    assert sum(map(bool, quick_blocks)) > len(quick_blocks) / 2


@pytest.mark.parametrize(
    "row", ["{k},{k},{k}", "{k};{k},5;-{k}", '"2025-01-01 00:00",{k}.5,{k}', "a{k}  {k}.125 {k}"]
)
def test_only_the_lines_around_an_odd_cell_are_read_slowly(read, monkeypatch, row):
    monkeypatch.setattr(text_table, "_BLOCK_BYTES", 1000)
    count, slow = 2000, []
    gap = next(gap for gap in ";, " if gap in row)
    lines = [row.format(k=k) for k in range(count)]
    lines[-1] = gap.join(["0", "NA", "0"])
    number = text_table.CellReader.number
    monkeypatch.setattr(text_table.CellReader, "number", lambda *a: slow.append(1) or number(*a))
    rows, _ = read("\n".join([gap.join("txy"), *lines]), features=["x"], missing=True)
    np.testing.assert_equal(np.floor(rows)[:, 1], [*range(count - 1), np.nan])
    assert 0 < len(slow) < count / 10
