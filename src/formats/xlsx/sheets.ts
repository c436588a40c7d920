// Looks through a workbook's XML for what read-excel-file would pass over in silence, or could not hold.
import { FreshetError } from '../../core/errors.js';

export const WORKBOOK = 'xl/workbook.xml';
export const RELATIONSHIPS = 'xl/_rels/workbook.xml.rels';
/** The library holds a sheet as a full grid, up to its last value. A larger one must have a value in one of every 32 places. */
const MOST_SPARSE_CELLS = 2 ** 26;
const SPARSEST = 32;
/** Excel's own limit is a sixteenth of this, but other writers pass that. */
const MOST_ROWS = 2 ** 24;

const attribute = (tag: string, name: string): string | undefined =>
  new RegExp(`\\s(?:\\w+:)?${name}\\s*=\\s*["']([^"']*)`).exec(tag)?.[1];

const tagsOf = (xml: Buffer | undefined, name: string): string[] =>
  String(xml ?? '').match(new RegExp(`<(?:\\w+:)?${name}\\s[^<]*`, 'g')) ?? [];

/** LibreOffice writes "true" where Excel writes "1". The library knows only the second, and would give dates that are four years early. */
export function withExcelSpelling(parts: ReadonlyMap<string, Buffer>): Map<string, Buffer> {
  const workbook = parts.get(WORKBOOK);
  if (!workbook) throw new FreshetError('this is a ZIP archive, but not an xlsx workbook; unpack it first');
  return new Map(parts).set(
    WORKBOOK,
    Buffer.from(String(workbook).replace(/(\sdate1904=["'])true/, (_, start: string) => `${start}1`)),
  );
}

/** Each sheet in order: its name as the XML spells it, and the name of its part. */
export function sheetsOf(parts: ReadonlyMap<string, Buffer>): { name: string; part: string }[] {
  const targets = new Map(
    tagsOf(parts.get(RELATIONSHIPS), 'Relationship').map((tag) => [
      attribute(tag, 'Id'),
      attribute(tag, 'Target'),
    ]),
  );
  return tagsOf(parts.get(WORKBOOK), 'sheet').map((tag) => ({
    name: attribute(tag, 'name') ?? '',
    part: `xl/${targets.get(attribute(tag, 'id'))}`.replace(/^xl\/\//, ''),
  }));
}

/** For each sheet in order, the warnings about its cells. It throws if one is too large to read. */
export function examineSheets(parts: ReadonlyMap<string, Buffer>): string[][] {
  const found = new Map<string, string[]>();
  return sheetsOf(parts).map(({ name, part }) => {
    if (!found.has(part)) found.set(part, examine(parts.get(part)?.toString('latin1') ?? '', name));
    return found.get(part)!;
  });
}

/** A row, or a cell with the start of its formula and of its value. */
const ROW_OR_CELL =
  /<(?:\w+:)?(row|c)(\s[^<>]*)>\s*(<(?:\w+:)?f\b[^<]*(?:<\/(?:\w+:)?f>\s*)?)?(<(?:\w+:)?(?:v(?:\s[^<>/]*)?>[^<]|is\b))?/g;
const ADDRESS = /\sr\s*=\s*["']([A-Z]*)(\d+)/;

function examine(xml: string, name: string): string[] {
  const [errors, formulas] = [new Cells(), new Cells()];
  let [lastRow, rows, columns, values] = [0, 0, 0, 0];
  for (const [, tag, attributes, formula, value] of xml.matchAll(ROW_OR_CELL)) {
    const [, letters = '', digits = ''] = ADDRESS.exec(attributes) ?? [];
    lastRow = Math.max(lastRow, Number(digits));
    if (tag === 'row') continue;
    // A formula whose result is the empty string has that type.
    if (!value && formula && !/\st=["']str/.test(attributes)) formulas.add(letters + digits);
    if (!value) continue;
    if (/\st=["']e["']/.test(attributes)) errors.add(letters + digits);
    let column = 0;
    for (const letter of letters) column = 26 * column + letter.charCodeAt(0) - 64;
    [rows, columns, values] = [Math.max(rows, Number(digits)), Math.max(columns, column), values + 1];
  }
  if (lastRow > MOST_ROWS || rows * columns > Math.max(MOST_SPARSE_CELLS, SPARSEST * values))
    throw new FreshetError(
      `the sheet "${name}" spans ${lastRow} rows and ${columns} columns, nearly all empty; delete the stray cells, or save the table as CSV`,
    );
  return [
    ...errors.warnings('an error, such as #N/A, in place of a value'),
    ...formulas.warnings(
      'a formula with no saved result',
      '; open the workbook in a spreadsheet and save it',
    ),
  ];
}

class Cells {
  private count = 0;
  private first?: string;

  add(address: string): void {
    this.first ??= address;
    this.count++;
  }

  warnings(problem: string, wayOut = ''): string[] {
    const cells =
      this.count > 1 ? `${this.count} cells, the first at ${this.first}, have` : `the cell ${this.first} has`;
    return this.count > 0 ? [`${cells} ${problem}, which is read as null${wayOut}`] : [];
  }
}
