"""Workbooks as two libraries write them. Each takes the rows of each sheet, by its name."""

import io
import zipfile

import openpyxl
import xlsxwriter


def by_openpyxl(sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def by_xlsxwriter(sheets, change=lambda book: None, **options):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd/mm/yy hh:mm"} | options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        change(book)
    return file.getvalue()


def rewritten(content, change, part="xl/worksheets/sheet1.xml"):
    """With the bytes of one part changed, as another program would have written it."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def renamed(content, rename):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), old.read(name), zipfile.ZIP_DEFLATED)
    return file.getvalue()
