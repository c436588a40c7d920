import { readFile, writeFile } from 'node:fs/promises';
import { formatTime, MILLISECOND } from '../../core/duration.js';
import type { FileFormat, InputFile, ReadContext } from '../file-format.js';
import { convertedFormat } from '../parquet/converted.js';
import { warnAbout } from '../text/sample.js';
import { unpack } from './archive.js';
import { chooseSheet } from './choose-sheet.js';
import { readSheets } from './read-sheets.js';
import { examineSheets, withExcelSpelling } from './sheets.js';

/** Each block is one write. */
const BLOCK_LINES = 1024;

/** A sheet is read as CSV, so that titles, headers and types are detected as they are for any table that people keep. */
export function xlsxFormat(csv: FileFormat): FileFormat {
  return convertedFormat('an xlsx workbook', writeCsv, csv);
}

async function writeCsv(
  file: InputFile,
  path: string,
  { options: { sheet, sep = ',', trim }, warn }: ReadContext,
): Promise<Pick<InputFile, 'columnHeights'>> {
  const parts = withExcelSpelling(unpack(await readFile(file.path)));
  const warnings = examineSheets(parts);
  const sheets = await readSheets(parts);
  const chosen = chooseSheet(sheets, sheet, warnAbout(file, warn));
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
    if (typeof cell !== 'string') return String(cell ?? '');
    // The CSV reader keeps the spaces that are inside quotes.
    return `"${(trim ? cell.trim() : cell).replaceAll('"', '""')}"`;
  };
  const lines = rows.map(
    (cells) => `${cells.map(text).join(sep)}
`,
  );
  const blocks = Array.from({ length: Math.ceil(lines.length / BLOCK_LINES) }, (_, at) =>
    lines.slice(at * BLOCK_LINES, (at + 1) * BLOCK_LINES).join(''),
  );
  await writeFile(path, blocks);
  return { columnHeights: columnHeights(rows, lines) };
}

/** A row takes several lines if its cells have line breaks. */
function columnHeights(rows: readonly unknown[][], lines: readonly string[]): number[] {
  let height = 0;
  const heights = lines.map((line) => (height += line.match(/\r\n?|\n/g)!.length));
  return (rows[0] ?? []).map(
    (_, at) => heights[rows.findLastIndex((cells) => (cells[at] ?? '') !== '')] ?? 0,
  );
}

/** A workbook counts days in a double, so a time can come out a hair short of its second. */
function timeText(date: Date): string {
  const millis = date.getTime();
  const nearest = Math.round(millis / 1000) * 1000;
  return formatTime(BigInt(Math.abs(nearest - millis) <= 1 ? nearest : millis) * BigInt(MILLISECOND));
}
