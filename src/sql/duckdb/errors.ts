import { FreshetError, messageOf } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';

/** Kinds of failure that a row's values cause. Any other is the query's fault or the machine's. */
const CAUSED_BY_DATA = new Set([
  'Conversion',
  'Invalid Input',
  'Out of Range',
  'Divide by Zero',
  'Decimal',
  'Constraint',
]);

export class SqlError extends FreshetError {
  constructor(
    readonly kind: string,
    message: string,
  ) {
    super(message);
  }

  get causedByData(): boolean {
    return CAUSED_BY_DATA.has(this.kind);
  }
}

/** Rewords DuckDB's error as one line. The SQL that it quotes is mostly ours, so that part is dropped. */
export function toSqlError(error: unknown): FreshetError {
  if (error instanceof FreshetError) return error;
  const [, kind = '', text] = /^(?:.*?\b([A-Z][A-Za-z ]*?) Error: )?(.*?)(?:\n+LINE \d+:.*)?$/s.exec(
    messageOf(error),
  )!;
  return new SqlError(kind, reword(kind, text));
}

function reword(kind: string, text: string): string {
  const column = /^(?:Referenced column|(?:Table|Values list) ".*" does not have a column named) "(.*)"/.exec(
    text,
  );
  if (column) {
    const candidates = text.split('Candidate bindings:')[1]?.matchAll(/"(?:__\w+\.)?([^"]*)"/g) ?? [];
    const known = [...candidates].map((match) => match[1]).filter((name) => !name.startsWith('__'));
    return suggestion('column', column[1], known);
  }
  const entry =
    /^(?:\w+ )?(Table|Function|Type) with name (.*) does not exist!(?:\nDid you mean "(.*)"\?)?/.exec(text);
  if (entry) return suggestion(entry[1].toLowerCase(), entry[2], entry[3] ? [entry[3]] : []);
  if (/No space left on device|Disk quota exceeded/.test(text))
    return 'the disk is full; free some space and start again';
  if (kind === 'INTERNAL')
    return `DuckDB has a fault, and cannot run this query (${text.split('\n')[0]}); write it in another way`;
  const line = text
    .split(/\n\s*(?:Candidate functions|Candidates|Possible (?:solutions|fixes)|Candidate macros):/i)[0]
    .replace(/\s*\n\s*/g, ' ')
    .trim();
  return kind === 'Out of Memory' ? `out of memory (${line}); raise memoryLimit` : line;
}

/** DuckDB lists only a few near names, so they are offered as a guess and never as all that there is. */
function suggestion(kind: string, name: string, near: string[]): string {
  return unknownName(kind, name, near).replace(/ \(there (is|are) .*\)$/s, '');
}

export function ignoreSqlError(error: unknown): undefined {
  if (!(error instanceof SqlError)) throw error;
}
