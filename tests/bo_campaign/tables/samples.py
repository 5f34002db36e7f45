"""One small table, as text and as a workbook."""

import re
import zipfile

import openpyxl

from bo_campaign.tables import read_rows
from bo_core.problem.definitions import parse_parameters

PARAMETERS = parse_parameters(
    {
        "temp": {"low": 20, "high": 80, "unit": "°C"},
        "conc": {"low": 0, "high": 1},
        "solvent": {"choices": ["Éther", "None", "1,4-dioxane"]},
    }
)
CLEAN = 'temp,conc,solvent,yield\n25,0.25,Éther,73.5\n80,0.5,None,0\n40,1,"1,4-dioxane",\n'
GERMAN = "temp;conc;solvent;yield\n25;0,25;Éther;73,5\n80;0,5;None;0\n40;1;1,4-dioxane;\n"
ROWS = [
    ({"temp": 25, "conc": 0.25, "solvent": "Éther"}, {"yield": 73.5}),
    ({"temp": 80, "conc": 0.5, "solvent": "None"}, {"yield": 0}),
    ({"temp": 40, "conc": 1, "solvent": "1,4-dioxane"}, {}),
]
CELLS = [["temp", "conc", "solvent", "yield"], *([*p.values(), y.get("yield")] for p, y in ROWS)]


def read(path):
    return read_rows(path, PARAMETERS, ["yield"], strict=True)


def workbook(rows=CELLS, **changes):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in changes.items():
        book.active[place] = value
    return book


def rewritten(path, old, new, part="worksheets"):
    """The workbook with the XML of one part edited."""
    with zipfile.ZipFile(path) as source:
        members = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name, data in members.items():
            target.writestr(name, re.sub(old, new, data) if part in name else data)
    return path
