"""What the tests of the commands share."""

import csv
import io
import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

PROGRAM = [sys.executable, "-P", "-m", "fbifast"]


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def scalar_file(name, rate, second="-w1"):
    text = f'[parameters]\nk = 1\n[exosystem]\nw1 = "w2"\nw2 = "{second}"\n[plant.dynamics]\n"θ" = "{rate}"\n'
    Path(name).write_text(text, encoding="utf-8")


def read_table(text):
    header, *rows = csv.reader(io.StringIO(text))
    return header, np.array(rows, dtype=float)


def folder_contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
