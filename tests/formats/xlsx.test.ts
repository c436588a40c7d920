import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import writeWorkbook from 'write-excel-file/node';
import { project } from '../support/command.js';
import { folder, newSession } from '../support/files.js';

// foreign/make-xlsx.py wrote the workbooks.
const foreign = (name) => project(`tests/formats/foreign/${name}.xlsx`);
const CHART = foreign('xlsxwriter-chart-1904');
const SHEET = 'xl/worksheets/sheet1.xml';

const read = (bytes) => newSession().read.xlsx(folder().write('book.xlsx', bytes)).collect();

test('a sheet that is only a chart is passed over, dates may count from 1904, and a long id keeps its digits', async () => {
  const [{ id, day }, ...more] = await read(readFileSync(CHART));
  expect([String(id), day, more]).toEqual(['9007199254740993', new Date('2024-01-15'), []]);
});

test('errors, and formulas with no saved result, are null with a warning for the sheet that has them', async () => {
  const session = newSession();
  const path = foreign('openpyxl-no-values');
  expect(await session.read.xlsx(path, { sheet: 'Clean' }).collect()).toEqual([{ n: 1 }]);
  expect(session.warnings).toEqual([]);
  expect(await session.read.xlsx(path, { sheet: 1 }).collect()).toEqual([
    { n: 1, ratio: null, double: null },
    { n: 2, ratio: 0.5, double: null },
  ]);
  expect(session.warnings).toEqual([
    expect.stringContaining('the cell B2 has an error'),
    expect.stringMatching(/2 cells, the first at C2, have a formula with no saved result/),
  ]);
});

test('a stray cell in the far corner is refused before it fills the memory', () =>
  expect(read(readFileSync(foreign('openpyxl-stray-cell')))).rejects.toThrow(
    'spans 1048576 rows and 16384 columns',
  ));

test('a changed byte is noticed', async () => {
  const bytes = readFileSync(CHART);
  bytes.write('8', bytes.indexOf('9007199254740993'));
  await expect(read(bytes)).rejects.toThrow(`${SHEET} has the wrong length or checksum`);
});

test('a part is not expanded past the size that it states, and may not state too much', async () => {
  const bytes = readFileSync(foreign('openpyxl-no-values'));
  // In the directory, an entry's size lies 22 bytes before its name.
  const size = bytes.lastIndexOf(SHEET) - 22;
  bytes.writeUInt32LE(100, size);
  await expect(read(bytes)).rejects.toThrow('wrong length');
  bytes.writeUInt32LE(2 ** 30, size);
  await expect(read(bytes)).rejects.toThrow(/limit of 512 MiB.*save the sheet as CSV/);
});

test('a long sheet is read whole, with its gaps and its last column, beside a short one', async () => {
  const path = folder().path('long.xlsx');
  const expected = Array.from({ length: 9000 }, (_, n) => ({
    n,
    text: `é r="${n}"`,
    note: n === 8500 ? 'late' : null,
  }));
  const rows = expected.map((row) => Object.values(row));
  const data = [['n', 'text', 'note'], ...rows.slice(0, 4090), ...Array(10).fill([]), ...rows.slice(4090)];
  await writeWorkbook([
    { sheet: 'Long', data },
    { sheet: 'Short', data: [['n'], [1]] },
  ]).toFile(path);
  const session = newSession();
  expect(await session.read.xlsx(path).collect()).toEqual(expected);
  expect(await session.read.xlsx(path, { sheet: 2 }).collect()).toEqual([{ n: 1 }]);
  expect(session.warnings).toEqual([expect.stringContaining('read the sheet "Long" of 2')]);
});
