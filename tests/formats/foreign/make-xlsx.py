# Writes the workbooks in this folder, with openpyxl and XlsxWriter.
import datetime as dt
import io
import zipfile

import openpyxl
import xlsxwriter

# openpyxl saves formulas without their results.
book = openpyxl.Workbook()
for row in [["n", "ratio", "double"], [1, "#DIV/0!", "=2*A2"], [2, 0.5, "=2*A3"]]:
    book.active.append(row)
book.create_sheet("Clean").append(["n"])
book["Clean"].append([1])
book.save("openpyxl-no-values.xlsx")

book = openpyxl.Workbook()
book.active.append(["n"])
book.active["XFD1048576"] = "stray"
book.save("openpyxl-stray-cell.xlsx")

saved = io.BytesIO()
with xlsxwriter.Workbook(saved, {"date_1904": True}) as book:
    charts, sheet, chart = book.add_chartsheet(), book.add_worksheet("Data"), book.add_chart({"type": "bar"})
    sheet.write_row(0, 0, ["id", "day"])
    sheet.write(1, 0, 12345)
    sheet.write(1, 1, dt.date(2024, 1, 15), book.add_format({"num_format": "yyyy-mm-dd"}))
    chart.add_series({"values": "=Data!$A$2:$A$2"})
    charts.set_chart(chart)

# The copy's sheet is not compressed. It spells the flag as LibreOffice does, and has an id that no double holds.
with zipfile.ZipFile(saved) as parts, zipfile.ZipFile("xlsxwriter-chart-1904.xlsx", "w") as out:
    for name in parts.namelist():
        xml = parts.read(name).replace(b'date1904="1"', b'date1904="true"').replace(b"12345", b"9007199254740993")
        out.writestr(name, xml, zipfile.ZIP_STORED if "worksheets/" in name else zipfile.ZIP_DEFLATED)
