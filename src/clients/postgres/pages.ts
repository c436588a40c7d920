import type { Address } from '../../core/address.js';
import type { RetryContext } from '../../core/retry.js';
import { PAGE_ROWS, type Pages, type TableOptions } from '../../core/remote-table.js';
import { STRING } from '../../core/batch/types.js';
import { Server } from './server.js';
import { findTable } from './table-name.js';
import { transferOf } from './types.js';

/** Reads through a cursor. */
export async function* pagesOf(address: Address, options: TableOptions, retryContext: RetryContext): Pages {
  const server = new Server(address, options, retryContext, 'read');
  try {
    const transaction = await server.beginReading();
    const { ask } = transaction;
    const from =
      options.query === undefined
        ? (await findTable(transaction, options.table!)).sql
        : `(${options.query.replace(/[;\s]+$/, '')}\n)`;
    const given = (await ask(`SELECT * FROM ${from} AS given LIMIT 0`)).columns;
    const columns = given.map((column) => ({
      name: column.name,
      sentAs: STRING,
      read: (sent: string) => transferOf(column, sent).read,
    }));
    const names = given.map((_, c) => `c${c}`);
    const items = given.map((column, c) => transferOf(column, names[c]).sent);
    await ask(`DECLARE wanted NO SCROLL CURSOR FOR SELECT ${items} FROM ${from} AS given (${names})`);
    for (let count = PAGE_ROWS; count === PAGE_ROWS;) {
      const { rows } = await ask(`FETCH ${PAGE_ROWS} FROM wanted`);
      count = rows.length;
      yield { columns, rows };
    }
  } finally {
    await server.close();
  }
}
