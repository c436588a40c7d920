import * as z from 'zod';
import { DataFrame } from '../../frame/data-frame.js';
import { selectPlan } from '../../frame/statements.js';
import { splitStatements } from '../../sql/dialect/spelling.js';
import type { ParamMap } from '../core/params.js';
import { Transformer } from '../core/stage.js';

const INPUT = '__THIS__';

const shape = z.strictObject({
  statement: z
    .string()
    .refine(
      (text) => splitStatements(text).length === 1 && text.toUpperCase().includes(INPUT),
      `expected one SELECT that reads ${INPUT}`,
    )
    .describe(`a SELECT, in which ${INPUT} is the input`),
});

/** The parameters of `SQLTransformer`. Its `explainParams()` describes each. */
export type SQLTransformerParams = z.input<typeof shape>;

/** Runs a query over its input, which may be a stream. It can read the session's views too. */
export class SQLTransformer extends Transformer<z.output<typeof shape>> {
  constructor(params: SQLTransformerParams) {
    super(params, shape);
  }

  override transform(frame: DataFrame, changes?: Partial<z.output<typeof shape>> | ParamMap): DataFrame {
    if (changes) return this.copy(changes).transform(frame);
    const { session, plan } = this.beginOn(frame);
    const [text] = splitStatements(this.params.statement);
    return new DataFrame(session, selectPlan(text, [{ name: INPUT, plan }, ...session.catalog.snapshot()]));
  }
}
