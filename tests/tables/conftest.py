import pytest

from swreg._tables.reading import read_table
from swreg._tables.table import Options


@pytest.fixture
def open_table(tmp_path):
    def open_table(content, key="y", **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(str(path), key, Options(**options))

    return open_table


@pytest.fixture
def read(open_table):
    """The rows of the target and the features, and the notes."""

    def read(content, target="y", features=None, missing=False, is_log=False, **options):
        table = open_table(content, target, **options)
        (column,) = table.find(target)
        others = table.find_all(features) if features else table.default_features(column, [column])
        values = table.read([column, *others], missing or is_log, is_log=is_log).values
        return values.tolist(), " / ".join(table.notes)

    return read
