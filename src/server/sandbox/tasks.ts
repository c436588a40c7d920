import { typeName } from '../../core/types.js';
import type { ReadOnlyDatabase } from '../../sql/read-only.js';
import { type Parameters, respell } from '../../sql/spelling.js';
import { jsonArrays } from '../json-text.js';
import type { QueryLimits } from '../options.js';
import { encodeBounded } from './bounded.js';

/** What the sandbox can be asked to do. Answers are encoded here, so that the job's process only passes bytes on. */
export class Tasks {
  constructor(
    private readonly database: ReadOnlyDatabase,
    private readonly limits: QueryLimits,
  ) {}

  /** The body of an answer to `POST /sql`. */
  async json({
    query,
    params,
    limit,
  }: {
    query: string;
    params?: Parameters;
    limit: number;
  }): Promise<Uint8Array> {
    const statement = await this.database.connection.prepare(
      await this.database.translate(respell(query, params)),
    );
    const { bytes, truncated } = await encodeBounded(
      statement,
      Math.min(limit, this.limits.queryRows),
      this.limits,
      (rows, before) => Buffer.from(`${before ? ',' : ''}${jsonArrays(rows)}`),
    ).finally(() => statement.close());
    const columns = statement.fields.map(({ name, type }) => ({ name, type: typeName(type) }));
    return Buffer.concat([
      Buffer.from(`{"columns":${JSON.stringify(columns)},"rows":[`),
      bytes,
      Buffer.from(`],"truncated":${truncated}}`),
    ]);
  }
}
