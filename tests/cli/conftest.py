import csv

import pytest

from swreg._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, for its exit code, its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        try:
            code = main([*command.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def labels_file():
    def labels_file():
        with open("labels.csv", encoding="utf-8-sig") as stream:
            return list(csv.reader(stream))

    return labels_file
