// Writers of CSV and JSON Lines. Each notes on its rows the `line` where they start, and their `raw` bytes.
import { shuffled } from '../random.js';
import { COLUMNS, respell, spellTime, timeStyle } from './columns.js';

const NOT_UTF8 = ['ff', '80', 'c3', 'c0af', 'e282', 'eda080', 'f09f8c', 'f4908080'];
/** Stands for bytes that are not UTF-8, until a record is encoded. */
const BAD_BYTES = '\ue000';

function encoded(random, record) {
  const [before, after] = record.split(BAD_BYTES);
  if (after === undefined) return Buffer.from(record);
  return Buffer.concat([Buffer.from(before), Buffer.from(random.pick(NOT_UTF8), 'hex'), Buffer.from(after)]);
}

/** Gives a function from a row and a column to the text of its value, or null. */
function speller(random, has) {
  const style = timeStyle(random, !has.zones);
  return ({ values, misfit }, name) => {
    const [value, { kind }] = [values[name], COLUMNS[name]];
    if (misfit?.column === name) return misfit.text;
    const isOdd = has.spellings && random.chance(0.05);
    if (value === null) return isOdd && kind !== 'text' ? random.pick(['NA', 'null', 'n/a', '-']) : null;
    if (isOdd) return respell(random, kind, value);
    return kind === 'time' ? spellTime(value, style) : value;
  };
}

function joined(random, { has, lineEnd }, header, rows, isFinal) {
  const end = () => lineEnd ?? random.pick(['\n', '\r\n']);
  const parts = [has.byteOrderMark ? '\ufeff' : '', header === undefined ? '' : header + end()];
  let line = header === undefined ? 1 : 2;
  for (const row of rows) {
    for (; has.blankLines && random.chance(0.05); line++) parts.push(random.pick(['', '', '  ']) + end());
    row.line = line;
    line += row.raw.toString('latin1').split(/\r\n|\r|\n/).length;
    parts.push(row.raw, end());
  }
  // While a file may still grow, a last line with no end has to wait.
  if (isFinal && rows.length > 0 && random.chance(0.3)) parts.pop();
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}

export function csvFile(random, layout, rows, isFinal) {
  const { names, has, sep, escape, header } = layout;
  const spell = speller(random, has);
  const quoteShare = has.quotes ? random.pick([0.1, 1]) : 0;
  const field = (text) => {
    if (text === null) return random.chance(quoteShare / 10) ? '""' : '';
    // A quote inside a field that has none around it is ordinary text.
    const needsQuotes =
      text.includes(sep) || /[\r\n]|^ *"/.test(text) || (text.includes('"') && random.chance(0.8));
    if (!needsQuotes && !random.chance(quoteShare)) return text;
    return `"${escape === '"' ? text.replaceAll('"', '""') : text.replaceAll(/["\\]/g, '\\$&')}"`;
  };

  // From the last row to the first, since a quote that is left open must not be closed by a later row.
  let canStayOpen = isFinal;
  for (const row of rows.toReversed()) {
    let fields = names.map((name) => field(spell(row, name)));
    if (row.damaged) {
      const plain = names.map((name) => (COLUMNS[name].kind === 'text' ? 'oak' : (spell(row, name) ?? '')));
      const stray = (text) => plain.with(random.int(0, names.length - 1), text);
      fields = random.pick([
        () => plain.slice(0, random.int(1, names.length - 1)).with(0, '1'),
        () => [...fields, 'extra'],
        () => [...fields, ...fields],
        () => stray('"stray"quote'),
        () => stray(canStayOpen ? '"open' : '"a "b" c"'),
        () => fields.with(names.indexOf('k'), random.pick([`a${BAD_BYTES}`, `"${BAD_BYTES}z"`])),
      ])();
    }
    const record = fields.join(sep);
    if (record.includes('"')) canStayOpen = /^[^"\\]*"\w/.test(record);
    row.raw = encoded(random, record);
  }
  return joined(random, layout, header ? names.map(field).join(sep) : undefined, rows, isFinal);
}

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?$/i;
const EXTRAS = ['"other":1', '"nested":{"id":-1,"k":"}","t":[{}]}', '"list":[1,"]",[null]]', '"":"\\\\"'];
const BROKEN = [
  '{"id":01}',
  '{"id":1,"k":"a\\qb"}',
  '{"id" 1}',
  "{'id':1}",
  '{"id":tru}',
  '{"other":[1}',
  '[1,2]',
  '7',
  'text',
];

const escaped = (json) =>
  json
    .replaceAll(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .replaceAll('/', '\\/');

export function jsonLinesFile(random, layout, rows, isFinal) {
  const { names, has } = layout;
  const spell = speller(random, has);
  const token = (row, name) => {
    const [text, { kind }] = [spell(row, name), COLUMNS[name]];
    if (text === null) return 'null';
    const isBare =
      kind === 'boolean' ? /^(true|false)$/.test(text) : kind !== 'text' && JSON_NUMBER.test(text);
    // Version 0.1.0, with which these files are compared, keeps all the digits of a long fraction only in quotes.
    const isLong = /decimal|bigint/.test(layout.types[name]) && text.includes('.') && text.length > 15;
    if (isBare && !isLong && !(has.spellings && random.chance(0.05))) return text;
    return has.escapes && random.chance(0.5) ? escaped(JSON.stringify(text)) : JSON.stringify(text);
  };
  rows.forEach((row, at) => {
    const isLoose = has.looseObjects && random.chance(0.3);
    const space = isLoose ? random.pick(['', ' ', ' \t']) : '';
    let members = names
      .filter((name) => !isLoose || row.values[name] !== null || row.misfit?.column === name)
      .map((name) => `"${name}"${space}:${space}${token(row, name)}`);
    // With no schema, the first record gives the order of the columns.
    if (isLoose && at > 0)
      members = shuffled(random, layout.declared ? [...members, random.pick(EXTRAS)] : members);
    // A file whose first line is indented or broken can be taken for JSON of another layout.
    let record = `${at > 0 ? space : ''}{${space}${members.join(`,${space}`)}}${space}`;
    row.damaged &&= at > 0;
    if (row.damaged)
      record = random.pick([
        [...record.trim()].slice(0, random.int(1, [...record.trim()].length - 1)).join(''),
        `${record} trailing`,
        record + record,
        `{"id":1,"k":"a${BAD_BYTES}"}`,
        random.pick(BROKEN),
      ]);
    row.raw = encoded(random, record);
  });
  return joined(random, layout, undefined, rows, isFinal);
}
