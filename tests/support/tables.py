"""A small site with a recording, and ways to save a table."""

import csv
import gzip
import io

import openpyxl

from plant.site import parse_site

SITE = {
    "name": "Шахта",
    "timezone": "Europe/Kyiv",
    "regime": "vacuum",
    "nodes": [{"id": "A"}, {"id": "B"}],
    "pipes": [{"id": "A-B", "from": "A", "to": "B", "length_m": 500, "bore_mm": 200}],
    "sources": [{"id": "well", "node": "A"}],
    "offtakes": [{"id": "station", "node": "B"}],
    "sensors": [
        {"id": "ЗД-8", "measures": "vacuum", "at": "A", "unit": "kPa", "range": [-10, 100]},
        {"id": "well.q", "measures": "flow", "at": "well", "unit": "m3/h"},
        {"id": "well.ch4", "measures": "methane", "at": "well", "unit": "%"},
    ],
}


def drainage_site(**changes):
    return parse_site(SITE | changes)


def save_text(path, rows, delimiter=",", encoding="utf-8", newline="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(rows)
    content = text.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def save_workbook(path, adjust=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    adjust(book)
    book.save(path)
    return path
