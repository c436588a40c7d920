// Output files as records of fields, each in the very text that its encoder wrote, and the comparison of two such files.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';

const CSV_FIELD = /("[^"]*(?:""[^"]*)*"|[^,\n"]*)([,\n])/gy;
const JSON_MEMBER = /(\{?"\w+":(?:"[^"\\]*(?:\\.[^"\\]*)*"|[^,}"]*))(,|\}\n)/gy;

/** Gives `{ head, records }`. Every byte of the file is in one of them, or is a separator. */
export function readOutput(path) {
  // One character for each byte, so that bytes that are not UTF-8 cannot compare as equal.
  const text = readFileSync(path, 'latin1');
  const isCsv = path.endsWith('.csv');
  const records = [[]];
  let length = 0;
  for (const [all, field, end] of text.matchAll(isCsv ? CSV_FIELD : JSON_MEMBER)) {
    records.at(-1).push(field);
    if (end !== ',') records.push([]);
    length += all.length;
  }
  expect(text.slice(length, length + 200), `${path} is malformed from byte ${length}`).toBe('');
  expect(records.pop(), `${path} ends within a record`).toEqual([]);
  const head = isCsv ? records.shift() : undefined;
  return { head, names: head ?? records[0]?.map((field) => /\w+/.exec(field)[0]) ?? [], records };
}

const MEMBER_NAME = /^\{?"\w+":/;

/** The added values are below 1,000 and there are at most 12,000, which bounds the error of a sum that nearly cancels. */
function isClose(a, b) {
  // The sign of a NaN that a sum gives depends on the order of the additions, as its last digits do.
  if (a.replace('-nan', 'nan') === b.replace('-nan', 'nan')) return true;
  const [x, y] = [a, b].map((field) => Number(field.replace(MEMBER_NAME, '') || NaN));
  return (
    MEMBER_NAME.exec(a)?.[0] === MEMBER_NAME.exec(b)?.[0] && Math.abs(x - y) <= 1e-9 + 1e-12 * Math.abs(y)
  );
}

/**
 * Every field must be the same text, but for the last digits in the columns named `rounded`.
 * With `eitherZero`, 0.0 stands for -0.0 too: they are one key, tie as extremes, and may share an entry in Parquet.
 */
export function expectSameOutput(actual, expected, { rounded = [], eitherZero, anyOrder }, message) {
  expect(actual.head, message).toEqual(expected.head);
  const isRounded = expected.names.map((name) => rounded.includes(name));
  // In a CSV of one column, DuckDB and 0.1.0 write a null as a blank line, which readers pass over.
  const isLone = !expected.isParquet && expected.head?.length === 1;
  const quoted = {
    records: expected.records.map((fields) => (isLone && fields[0] === '' ? ['""'] : fields)),
  };
  const [ours, theirs] = [actual, quoted].map(({ records }) => {
    const plain = eitherZero
      ? records.map((fields) => fields.map((field) => field.replace(/(^|:)-0\.0$/, '$10.0')))
      : records;
    if (!anyOrder) return plain;
    const keyed = plain.map((fields) => [fields.filter((_, c) => !isRounded[c]).join(), fields]);
    return keyed.sort(([a], [b]) => (a < b ? -1 : Number(a > b))).map(([, fields]) => fields);
  });
  const agree = (a, b) =>
    a?.length === b?.length &&
    a.every((field, c) => field === b[c] || (isRounded[c] && isClose(field, b[c])));
  for (let row = 0; row < Math.max(ours.length, theirs.length); row++) {
    if (agree(ours[row], theirs[row])) continue;
    const where = `record ${row + 1} (of ${ours.length}; ${theirs.length} expected)`;
    expect(ours[row], `${message}\n${where}`).toEqual(theirs[row]);
  }
}
