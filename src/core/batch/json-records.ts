import { type Data, DataType, type RecordBatch } from 'apache-arrow';
import { toJsonText } from '../json.js';
import { namesOf, uniqueNames } from '../names.js';
import { fieldsOf } from './batch.js';
import { toValues } from './to-values.js';

const MINUTE_MILLISECONDS = 60_000;
const NEEDS_ESCAPE = /[^ !#-[\]-~]/;

/** For each row, what `toJsonText` gives for its object. It works by column, since a batch may be rejected whole. */
export function jsonRecords(rows: RecordBatch): string[] {
  const names = uniqueNames(namesOf(fieldsOf(rows)));
  if (names.length === 0) return Array<string>(rows.numRows).fill('{}');
  // An object has the keys that are whole numbers first.
  const members = Object.entries(Object.fromEntries(names.map((name, c) => [name, rows.data.children[c]])));
  const columns = members.map(([, data]) => jsonValues(data));
  const parts = [
    ...members.flatMap(([name], c) => [`${c > 0 ? ',' : '{'}${JSON.stringify(name)}:`, '']),
    '}',
  ];
  return Array.from({ length: rows.numRows }, (_, row) => {
    for (let c = 0; c < columns.length; c++) parts[2 * c + 1] = columns[c][row];
    return parts.join('');
  });
}

function jsonValues(data: Data): string[] {
  const values = toValues(data);
  if (DataType.isUtf8(data.type))
    return (values as (string | null)[]).map((text) =>
      text === null || NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`,
    );
  if (!DataType.isTimestamp(data.type))
    return values.map((value) => (Number.isFinite(value) ? String(value) : toJsonText(value)));

  // Formatting a date is slow, and neighbouring times mostly share all but their seconds.
  let [minute, start] = [NaN, ''];
  return (values as (Date | null)[]).map((date) => {
    const time = date?.getTime() ?? NaN;
    if (Number.isNaN(time)) return 'null';
    const own = Math.floor(time / MINUTE_MILLISECONDS);
    if (own !== minute) [minute, start] = [own, date!.toISOString().slice(0, -'00.000Z'.length)];
    const digits = String(100_000 + time - own * MINUTE_MILLISECONDS);
    return `"${start}${digits.slice(1, 3)}.${digits.slice(3)}Z"`;
  });
}
