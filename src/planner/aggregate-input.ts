import type { Field } from 'apache-arrow';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed, sameName } from '../core/names.js';
import { field, typeName } from '../core/batch/types.js';
import { type AggregateCall, callSql, type Split, splitAggregate } from '../operators/aggregate/functions.js';
import type { Aggregate } from '../operators/aggregate/partials.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import type { From } from './from.js';
import { lastStep } from './fusing.js';
import type { Stream } from './graph.js';
import { project } from './projection.js';
import type { Scope } from './scope.js';

/** Gathers the expressions that a stateful step needs, so that one stateless step before it computes each once. */
export class Inputs {
  private readonly items = new Map<string, Expression>();

  constructor(private readonly scope: Scope) {}

  /** The name of the column that will hold the expression. */
  column(expression: Expression, name?: string): string {
    const key = name ?? syntax.canonical(expression);
    if (!this.items.has(key))
      this.items.set(key, syntax.aliased(expression, name ?? `__value${this.items.size}`));
    return this.items.get(key)!.alias;
  }

  /** A call over such columns. Constants stay as they are, since some arguments have to be constant. */
  async call(call: Expression): Promise<AggregateCall> {
    const { parser } = this.scope;
    const columns: string[] = [];
    const operand = async (expression: Expression): Promise<string> => {
      if (expression.class === 'STAR')
        throw new FreshetError('an aggregate of a stream must name its columns');
      const isConstant =
        syntax.findExpressions(expression, (part) => /^(COLUMN_REF|SUBQUERY)$/.test(part.class)).length === 0;
      if (isConstant) return parser.expressionSql(expression);
      const name = this.column(expression);
      if (!columns.includes(name)) columns.push(name);
      return name;
    };
    const args: string[] = [];
    for (const child of call.children!) args.push(await operand(child));
    const orderBy: string[] = [];
    for (const { expression, type, null_order: nulls } of call.order_bys?.orders ?? []) {
      orderBy.push(
        `${await operand(expression)}${type === 'DESCENDING' ? ' DESC' : ''}${nulls.endsWith('FIRST') ? ' NULLS FIRST' : ''}`,
      );
    }
    const filter = call.filter ?? call.filter_expr;
    return {
      name: call.function_name!,
      args,
      columns,
      orderBy,
      distinct: call.distinct ?? false,
      filter: filter ? this.column(filter) : undefined,
    };
  }

  /** The step that computes the columns, after any others in `kept`. */
  async project(
    from: From,
    where: Expression | null | undefined,
    kept: readonly Expression[] = [],
  ): Promise<Stream> {
    const list = [...kept, ...this.items.values()];
    return project(
      from,
      list.length > 0 ? list : [await this.scope.parser.expression('1 AS __one')],
      where,
      this.scope,
    );
  }
}

export interface PlannedAggregate extends Omit<Aggregate, 'split'> {
  readonly call: AggregateCall;
  readonly split: Split;
  /** Its result. */
  readonly result: Field;
}

/** A digest of a call that does not depend on the names of its columns. */
export function callMeaning(sql: string, stream: Stream): string {
  // Stored digests have each double without the exponent that marks it as one.
  const plain = sql.replace(/(\.\d+)e0\b/g, '$1');
  return fingerprint(plain.replace(/__value\d+/g, (name) => findNamed(stream.columns, name)!.meaning));
}

/** Splits each call, and asks DuckDB for the types of its partial results and of its result. */
export async function splitCalls(
  calls: readonly AggregateCall[],
  stream: Stream,
  scope: Scope,
  remembersValues: boolean,
): Promise<PlannedAggregate[]> {
  const aggregates: PlannedAggregate[] = [];
  for (const [at, untyped] of calls.entries()) {
    const call = { ...untyped, type: findNamed(stream.columns, untyped.args[0] ?? '')?.type };
    const split = splitAggregate(call, { updating: stream.updating, remembersValues });
    const [result, ...partials] = await scope.describe(
      `SELECT ${[callSql(call), ...split.reduce]} FROM ${lastStep(stream)}`,
      stream,
      true,
    );
    aggregates.push({
      id: fingerprint(
        callMeaning(callSql(call), stream),
        partials.map(({ type }) => typeName(type)),
      ),
      call,
      split,
      fields: partials.map(({ type }, part) => field(`__partial${at}_${part}`, type)),
      result: field(`__result${at}`, result.type),
    });
  }
  return aggregates;
}

/** Finds which of some expressions another one is, whether or not either qualifies its columns. */
export function matcherOf(
  expressions: readonly Expression[],
  from: From,
): (expression: Expression) => number {
  const qualifiers = [from.alias];
  syntax.walk(from.ref, (node) => {
    const { alias, table_name: name, column_name_alias: isTable } = node as syntax.TableRef;
    if (isTable) qualifiers.push(alias || (name ?? ''));
  });
  const bare = (expression: Expression): string =>
    syntax.canonical(
      syntax.replaceExpressions(expression, ({ column_names: names }) =>
        names && names.length > 1 && qualifiers.some((qualifier) => sameName(qualifier, names[0]))
          ? syntax.columnRef(...names.slice(1))
          : undefined,
      ),
    );
  const [exact, loose] = [expressions.map(syntax.canonical), expressions.map(bare)];
  return (expression) => {
    const at = exact.indexOf(syntax.canonical(expression));
    return at >= 0 ? at : loose.indexOf(bare(expression));
  };
}
