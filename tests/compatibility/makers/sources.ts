// A job that is stopped part-way through a file of each format, and through a sorted read.
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import writeWorkbook from 'write-excel-file/node';
import { seeded, shuffled } from '../../support/random.js';
import { stopAfter, timeAt } from './common.js';

const ROWS = 30;
/** The rows after this many are five days later, so a paced replay waits there, in the middle of a batch. */
const CUT = 17;
const NAMES = ['Zürich', 'two\nlines', 'a "quote", and a comma', 'plain'];

const rows = Array.from({ length: ROWS }, (_, id) => ({
  id,
  t: timeAt(id < CUT ? id : id + 5 * 1440),
  name: NAMES[id % NAMES.length],
  x: id + 0.25,
}));

const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
const csvLine = ({ id, t, name, x }) => [id, t, quoted(name), x].join();
const csv = (some, last = 'broken\n') =>
  `id,t,name,x\n${some.map((row) => `${csvLine(row)}\n`).join('')}${last}`;
const dayFirst = (t) => `${t.slice(8, 10)}.${t.slice(5, 7)}.${t.slice(0, 4)} ${t.slice(11, 16)}`;
const european = ({ id, t, name, x }) =>
  [id, dayFirst(t), quoted(name), String(x).replace('.', ',')].join(';');
const jsonLines = rows.map((row) => JSON.stringify(row));

/** Each ends in a record that cannot be read, whose position shows that the count of lines went on. */
const TEXTS = {
  csv: ['rows.csv', csv(rows)],
  gzip: ['rows.csv.gz', csv(rows), gzipSync],
  utf16: ['utf16.csv', `\ufeff${csv(rows)}`, (text) => iconv.encode(text, 'utf-16le')],
  western: ['western.csv', csv(rows), (text) => iconv.encode(text, 'windows-1252')],
  spelled: ['spelled.csv', ['A title', '', 'id;t;name;x', ...rows.map(european), 'broken', ''].join('\r\n')],
  jsonl: ['rows.jsonl', [...jsonLines, 'broken', ''].join('\n')],
  jsonl_gzip: ['rows.jsonl.gz', [...jsonLines, 'broken', ''].join('\n'), gzipSync],
  json: ['rows.json', `${JSON.stringify(rows, null, 1).slice(0, -2)},\nbroken\n]\n`],
};

export async function makeSources({ freshet, path, write }) {
  const sources = {};
  const rejected = [];
  for (const [name, [file, text, encode = (same) => same]] of Object.entries(TEXTS)) {
    write(`in/${file}`, encode(text));
    sources[name] = { from: `in/${file}` };
    rejected.push({ source: name, position: `${file}:${text.split('broken')[0].split('\n').length}` });
  }
  const session = new freshet.Session();
  const frame = session.createDataFrame(
    rows.map((row) => ({ ...row, t: new Date(row.t) })),
    'id bigint, t timestamp, name string, x double',
  );
  for (const format of ['parquet', 'arrow', 'avro']) {
    await frame.write[format](path(`in/rows.${format}`));
    sources[format] = { from: `in/rows.${format}` };
  }
  await session.stop();
  const cells = rows.map(({ id, t, name, x }) => [
    id,
    { value: new Date(t), format: 'yyyy-mm-dd hh:mm' },
    name,
    x,
  ]);
  await writeWorkbook([['id', 't', 'name', 'x'], ...cells]).toFile(path('in/rows.xlsx'));
  write('in/rows.txt', `${jsonLines.join('\n')}\n`);
  write('in/unsorted.csv', csv(shuffled(seeded(1), rows), ''));
  // One file has been read, one is open, and one has not been begun.
  [rows.slice(0, 10), rows.slice(10, 24), rows.slice(24)].forEach((some, at) =>
    write(`in/folder/part=${at}/${at}.csv`, csv(some, '')),
  );
  const member = (name, type) => `(value::JSON ->> '${name}')::${type}`;
  const computed = {
    id: member('id', 'INT'),
    t: member('t', 'TIMESTAMP'),
    name: member('name', 'TEXT'),
    x: member('x', 'DOUBLE'),
  };
  Object.assign(sources, {
    xlsx: { from: 'in/rows.xlsx' },
    lines: { from: 'in/rows.txt', format: 'text', computed },
    sorted: { from: 'in/unsorted.csv', sort: true },
    folder: { from: 'in/folder' },
  });
  sources.spelled.dayFirst = true;

  const names = Object.keys(sources);
  const topology = {
    name: 'every-source',
    sources: Object.fromEntries(names.map((name) => [name, { ...sources[name], eventTime: 't' }])),
    queries: Object.fromEntries(names.map((name) => [`of_${name}`, `SELECT id, t, name, x FROM "${name}"`])),
    sinks: Object.fromEntries(
      [...names.map((name) => `of_${name}`), 'rejected'].map((name) => [name, `results/${name}.csv`]),
    ),
  };
  write('job.json', `${JSON.stringify(topology, null, 2)}\n`);
  const options = { checkpoint: path('checkpoint'), batchSize: 7, speed: 600, onWarning() {} };
  const job = await freshet.replay(await freshet.loadTopology(path('job.json')), options);
  // The pace lets the last row of a batch through if it alone is later, so a source may have read one more.
  const { read } = await stopAfter(job, Object.fromEntries(names.map((name) => [name, CUT])));
  write('expected.json', `${JSON.stringify({ read, rows, rejected })}\n`);
}
