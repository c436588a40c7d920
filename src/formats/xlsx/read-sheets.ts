// Has read-excel-file read the cells. It copies all the rows so far after each chunk of XML, and halves its chunks while that is slow,
// so on a long sheet it overflows the stack. Such a sheet is given to it as several short ones, which are then joined.
import readWorkbook from 'read-excel-file/node';
import { pack } from './archive.js';
import { RELATIONSHIPS, sheetsOf, WORKBOOK } from './sheets.js';

export interface Sheet {
  sheet: string;
  /** Rows of one length, from the cell A1 to the last value. */
  data: unknown[][];
}

/** Some rows of a sheet, numbered from 1. */
interface Piece {
  xml: string;
  rowsBefore: number;
}

const PIECE_ROWS = 4096;
const WORKSHEET = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet';
const ROW_START = /<(?:\w+:)?row[\s>/]/g;
const ROWS_END = /<\/(?:\w+:)?sheetData>/;
const ROW_NUMBER = /(<(?:\w+:)?(?:row|c)\s(?:[^<>]*?\s)?r\s*=\s*["'][A-Z]*)(\d+)/g;

export async function readSheets(workbook: ReadonlyMap<string, Buffer>): Promise<Sheet[]> {
  const parts = new Map(workbook);
  const insert = (part: string, parent: string, element: string): void => {
    const xml = String(parts.get(part)).replace(new RegExp(`</(?:\\w+:)?${parent}>`), `${element}$&`);
    parts.set(part, Buffer.from(xml));
  };
  const sheets = sheetsOf(workbook);
  const added = sheets.flatMap(({ part }, owner) => {
    const pieces = piecesOf(parts.get(part)?.toString('latin1') ?? '');
    if (pieces.length > 0) parts.set(part, Buffer.from('<sheetData></sheetData>'));
    return pieces.map(({ xml, rowsBefore }, at) => {
      const id = `piece-${owner}-${at}`;
      parts.set(`xl/${id}.xml`, Buffer.from(`<sheetData>${xml}</sheetData>`, 'latin1'));
      insert(WORKBOOK, 'sheets', `<sheet name="${id}" id="${id}"/>`);
      insert(
        RELATIONSHIPS,
        'Relationships',
        `<Relationship Id="${id}" Type="${WORKSHEET}" Target="${id}.xml"/>`,
      );
      return { owner, rowsBefore };
    });
  });

  const read = await readWorkbook(pack(parts), { trim: false, parseNumber });
  // A sheet that is only a chart has no data.
  const found = read.map(({ sheet, data }): Sheet => ({ sheet, data: data ?? [] }));
  for (const [at, { data }] of found.splice(found.length - added.length).entries()) {
    const rows = found[added[at].owner].data;
    while (data.length > 0 && rows.length < added[at].rowsBefore) rows.push([]);
    for (const row of data) rows.push(row);
  }
  for (const { data } of found) {
    const width = data.reduce((most, row) => Math.max(most, row.length), 0);
    for (const row of data) while (row.length < width) row.push(null);
  }
  return found;
}

/** There are none for a sheet that is short. */
function piecesOf(xml: string): Piece[] {
  const starts = Array.from(xml.matchAll(ROW_START), ({ index }) => index).filter(
    (_, row) => row % PIECE_ROWS === 0,
  );
  if (starts.length < 2) return [];
  const end = xml.search(ROWS_END);
  if (end < 0) throw new Error('a sheet has no end');
  return starts.map((start, at) => {
    let rowsBefore: number | undefined;
    const renumbered = xml
      .slice(start, starts[at + 1] ?? end)
      .replace(
        ROW_NUMBER,
        (_, tag: string, row: string) => tag + (Number(row) - (rowsBefore ??= Number(row) - 1)),
      );
    return { xml: renumbered, rowsBefore: rowsBefore ?? 0 };
  });
}

/** Programs write long ids with all their digits, which a double would round. */
function parseNumber(text: string): number | bigint {
  if (/^-?\d{16,21}$/.test(text)) return BigInt(text);
  if (Number.isNaN(Number(text))) throw new Error(`a cell of a number holds "${text}"`);
  return Number(text);
}
