// DuckDB stops at the first text that it cannot convert. A probe is the same query with each conversion made lenient, and with a
// call beside it that reports the rows on which it fails. One pass thus finds them all.
import { nullColumn } from '../../core/batch/reshape.js';
import { toValues } from '../../core/batch/to-values.js';
import { STRING } from '../../core/batch/types.js';
import { namesOf } from '../../core/names.js';
import { Parser } from '../dialect/parser.js';
import {
  call,
  columnName,
  type Expression,
  findExpressions,
  isExpression,
  isSelect,
  replaceExpressions,
  select,
  type TableRef,
  tableNames,
  walk,
} from '../dialect/syntax.js';
import type { Definition } from '../quote.js';
import type { Database } from './database.js';
import { registerFunction } from './functions-in-js.js';

/** How DuckDB's messages name these types. */
const TYPE_NAMES: Record<string, string> = {
  BOOLEAN: 'BOOL',
  TINYINT: 'INT8',
  SMALLINT: 'INT16',
  INTEGER: 'INT32',
  BIGINT: 'INT64',
  UTINYINT: 'UINT8',
  USMALLINT: 'UINT16',
  UINTEGER: 'UINT32',
  UBIGINT: 'UINT64',
  HUGEINT: 'INT128',
  FLOAT: 'FLOAT',
  DOUBLE: 'DOUBLE',
  DATE: 'DATE (YYYY-MM-DD)',
  TIMESTAMP: 'TIMESTAMP (YYYY-MM-DD HH:MM:SS)',
  'TIMESTAMP WITH TIME ZONE': 'TIMESTAMPTZ (YYYY-MM-DD HH:MM:SS+HH)',
  TIME: 'TIME (HH:MM:SS)',
  INTERVAL: 'INTERVAL',
  UUID: 'UUID',
};

/** The functions whose first argument is read as JSON. */
const JSON_READERS = /^(->>|json_extract(_string|_path|_path_text)?|json_value)$/;

/** A conversion of text, which gives null only for null. Its operand comes first among the children of a function. */
interface Conversion {
  operand: Expression;
  /** The same conversion of another operand, with null in place of an error. */
  lenient(operand: Expression): Expression;
  message(text: string): string;
}

export class FailureProbe {
  /** The rows that have been reported, each with the message of its first failure. */
  readonly failures = new Map<number, string>();
  private readonly conversions: Conversion[] = [];
  private readonly reporter: string;

  /** `row` is the column that numbers the rows in every step. */
  constructor(
    private readonly database: Database,
    private readonly row: string,
  ) {
    this.reporter = database.uniqueName('report');
  }

  /**
   * The steps over `input` as a probe, or `undefined` if they convert nothing. `binds` says whether a query over the steps is valid.
   */
  async rewrite(
    input: string,
    steps: readonly Definition[],
    binds: (query: string) => Promise<boolean>,
  ): Promise<Definition[] | undefined> {
    const parser = new Parser(this.database);
    // A cast of a number is not reported, since DuckDB leaves some of those out, and a row then does not fail.
    const template = await parser.expression(
      `coalesce(first, CASE WHEN typeof(operand) = 'VARCHAR' AND operand IS NOT NULL AND again IS NULL
        THEN cast_to_type(${this.reporter}(site, ${this.row}, CAST(operand AS VARCHAR)), again) END)`,
    );
    const toJson = await parser.expression('CAST(operand AS JSON)');
    const conversionIn: Finder = (expression) =>
      expression.class === 'CAST' && JSON.stringify(expression.cast_type) === JSON.stringify(toJson.cast_type)
        ? jsonConversion(expression)
        : plainConversion(expression);
    const zero = await parser.expression('0');
    const reporting = (conversion: Conversion, first: Expression): Expression => {
      const operand = rewritten(conversion.operand, conversionIn, (_, lenient) => lenient);
      const site = { ...zero, value: { ...zero.value!, value: this.conversions.push(conversion) - 1 } };
      const parts: Record<string, Expression> = { first, operand, again: conversion.lenient(operand), site };
      return replaceExpressions(template, (part) => parts[columnName(part) ?? '']);
    };

    const numbered = [input, ...namesOf(steps)];
    const probes: Definition[] = [];
    for (const step of steps) {
      const query = await parser.tryQuery(step.sql);
      const before = this.conversions.length;
      const readsInput = (ref: TableRef): boolean => tableNames(ref).some((name) => numbered.includes(name));
      const probed = <T>(tree: T): T => rewritten(withJsonCasts(tree, toJson), conversionIn, reporting);
      const joins: TableRef[] = [];
      walk(query, (node) => {
        // A subquery that reads only a lookup table has no row number.
        if (isSelect(node) && readsInput(node.from_table))
          Object.assign(node, probed({ select_list: node.select_list, where_clause: node.where_clause }));
        if ((node as TableRef).type === 'JOIN' && readsInput(node as TableRef)) joins.push(node as TableRef);
        return !isExpression(node);
      });
      // A report from the table's side of a comparison would make it read both sides, and the join would try every pair.
      for (const { left, right, condition } of joins) {
        const side = readsInput(left!) ? left! : right!;
        for (const comparison of findExpressions(condition, (part) => part.class === 'COMPARISON'))
          for (const operand of ['left', 'right'] as const) {
            const own = comparison[operand]!;
            if (await binds(await parser.sqlOf(select([own], side)))) comparison[operand] = probed(own);
          }
      }
      probes.push(this.conversions.length > before ? { ...step, sql: await parser.sqlOf(query!) } : step);
    }
    if (this.conversions.length === 0) return undefined;
    await this.register();
    return probes;
  }

  private register(): Promise<void> {
    return registerFunction(this.database, {
      name: this.reporter,
      returns: STRING,
      isPure: true,
      compute: ({ data, numRows }) => {
        const [sites, rows, texts] = data.children.map((values) => toValues(values)) as [
          number[],
          number[],
          string[],
        ];
        rows.forEach((row, at) => {
          if (!this.failures.has(row)) this.failures.set(row, this.conversions[sites[at]].message(texts[at]));
        });
        return nullColumn(STRING, numRows);
      },
    });
  }
}

type Finder = (expression: Expression) => Conversion | undefined;

/** A copy of `tree` in which each conversion is what `wrap` makes of its lenient form. Errors within TRY fail no row. */
function rewritten<T>(
  tree: T,
  find: Finder,
  wrap: (conversion: Conversion, lenient: Expression) => Expression,
): T {
  return replaceExpressions(tree, (expression) => {
    if (expression.type === 'OPERATOR_TRY') return expression;
    const conversion = find(expression);
    return conversion && wrap(conversion, conversion.lenient(rewritten(conversion.operand, find, wrap)));
  });
}

/** A copy of `tree` with a cast wherever a function reads a value as JSON. The parser takes `->` for a lambda. */
function withJsonCasts<T>(tree: T, toJson: Expression): T {
  const asJson = (value: Expression): Expression =>
    value.class === 'LAMBDA'
      ? { ...value, lhs: asJson(value.lhs!) }
      : { ...toJson, child: withJsonCasts(value, toJson) };
  return replaceExpressions(tree, (expression) => {
    if (!JSON_READERS.test(expression.function_name ?? '')) return undefined;
    const [first, ...others] = expression.children!;
    return { ...expression, children: [asJson(first), ...withJsonCasts(others, toJson)] };
  });
}

function jsonConversion(cast: Expression): Conversion | undefined {
  if (cast.try_cast || cast.child!.class === 'CONSTANT') return undefined;
  return {
    operand: cast.child!,
    lenient: (child) => ({ ...cast, alias: '', child, try_cast: true }),
    message: (text) => `Malformed JSON in "${text}"`,
  };
}

function plainConversion(expression: Expression): Conversion | undefined {
  const [operand, pattern] = expression.children ?? [expression.child];
  if (!operand || operand.class === 'CONSTANT') return undefined;
  if (expression.function_name === 'strptime' && typeof pattern?.value?.value === 'string') {
    const format = pattern.value.value;
    return {
      operand,
      lenient: (text) => call('try_strptime', text, pattern),
      message: (text) => `Could not parse string "${text}" according to format specifier "${format}"`,
    };
  }
  if (expression.class !== 'CAST' || expression.try_cast) return undefined;
  const { id, type_info: decimal } = expression.cast_type!;
  if (id !== 'DECIMAL' && !TYPE_NAMES[id]) return undefined;
  const source = operand.column_names ? ` when casting from source column ${columnName(operand)}` : '';
  return {
    operand,
    lenient: (child) => ({ ...expression, alias: '', child, try_cast: true }),
    message: (text) =>
      id === 'DECIMAL'
        ? `Could not convert string "${text}" to DECIMAL(${decimal!.width},${decimal!.scale})${source}`
        : `Could not convert string '${text}' to ${TYPE_NAMES[id]}${source}`,
  };
}
