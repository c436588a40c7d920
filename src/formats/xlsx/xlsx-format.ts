import { readFile, writeFile } from 'node:fs/promises';
import { formatTime, MILLISECOND } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import type { Convert } from '../parquet/converted.js';
import { unpack } from './archive.js';
import { readSheets } from './read-sheets.js';
import { examineSheets, withExcelSpelling } from './sheets.js';

/** Each block is one write. */
const BLOCK_LINES = 1024;

/** Writes one sheet as CSV, so that titles, headers and types are detected as they are for any table that people keep. */
export const xlsxToCsv: Convert = async (file, path, { options: { sheet, sep = ',' }, warn }) => {
  const parts = withExcelSpelling(unpack(await readFile(file.path)));
  const warnings = examineSheets(parts);
  const sheets = await readSheets(parts);
  const names = sheets.map(({ sheet: name }) => name);
  const filled = sheets.filter(({ data }) => data.length > 0);
  const chosen =
    sheet === undefined
      ? (filled[0] ?? sheets[0])
      : (sheets[names.indexOf(String(sheet))] ?? sheets[Number(sheet) - 1]);
  if (!chosen) throw new FreshetError(unknownName('sheet', String(sheet), names));
  if (sheet === undefined && filled.length > 1)
    warn(
      `${file.name}: read the sheet "${chosen.sheet}" of ${filled.length}; the option sheet chooses another`,
    );
  for (const warning of warnings[sheets.indexOf(chosen)] ?? []) warn(`${file.name}: ${warning}`);

  const rows = chosen.data;
  const hasClock = new Set(
    rows.flatMap((cells) =>
      cells.flatMap((cell, at) =>
        cell instanceof Date && timeText(cell).slice(11) !== '00:00:00' ? at : [],
      ),
    ),
  );
  const text = (cell: unknown, at: number): string => {
    if (cell instanceof Date) return hasClock.has(at) ? timeText(cell) : timeText(cell).slice(0, 10);
    return typeof cell === 'string' ? `"${cell.replaceAll('"', '""')}"` : String(cell ?? '');
  };
  const lines = rows.map(
    (cells) => `${cells.map(text).join(sep)}
`,
  );
  const blocks = Array.from({ length: Math.ceil(lines.length / BLOCK_LINES) }, (_, at) =>
    lines.slice(at * BLOCK_LINES, (at + 1) * BLOCK_LINES).join(''),
  );
  await writeFile(path, blocks);
};

/** A workbook counts days in a double, so a time can come out a hair short of its second. */
function timeText(date: Date): string {
  const millis = date.getTime();
  const nearest = Math.round(millis / 1000) * 1000;
  return formatTime(BigInt(Math.abs(nearest - millis) <= 1 ? nearest : millis) * BigInt(MILLISECOND));
}
