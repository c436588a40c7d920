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
  isExpression,
  isSelect,
  replaceExpressions,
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
  FLOAT: 'FLOAT',
  DOUBLE: 'DOUBLE',
  DATE: 'DATE (YYYY-MM-DD)',
  TIMESTAMP: 'TIMESTAMP (YYYY-MM-DD HH:MM:SS)',
};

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

  /** The steps over `input` as a probe, or `undefined` if they convert nothing. */
  async rewrite(input: string, steps: readonly Definition[]): Promise<Definition[] | undefined> {
    const parser = new Parser(this.database);
    const template = await parser.expression(
      `coalesce(first, CASE WHEN typeof(operand) = 'VARCHAR' AND operand IS NOT NULL AND again IS NULL
        THEN cast_to_type(${this.reporter}(site, ${this.row}, CAST(operand AS VARCHAR)), again) END)`,
    );
    const zero = await parser.expression('0');
    const reporting = (conversion: Conversion, first: Expression): Expression => {
      const operand = rewritten(conversion.operand, (_, lenient) => lenient);
      const site = { ...zero, value: { ...zero.value!, value: this.conversions.push(conversion) - 1 } };
      const parts: Record<string, Expression> = { first, operand, again: conversion.lenient(operand), site };
      return replaceExpressions(template, (part) => parts[columnName(part) ?? '']);
    };

    const numbered = [input, ...namesOf(steps)];
    const probes: Definition[] = [];
    for (const step of steps) {
      const query = await parser.tryQuery(step.sql);
      const before = this.conversions.length;
      walk(query, (node) => {
        // A subquery that reads only a lookup table has no row number.
        if (isSelect(node) && tableNames(node.from_table).some((name) => numbered.includes(name)))
          Object.assign(
            node,
            rewritten({ select_list: node.select_list, where_clause: node.where_clause }, reporting),
          );
        return !isExpression(node);
      });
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

/** A copy of `tree` in which each conversion is what `wrap` makes of its lenient form. Errors within TRY fail no row. */
function rewritten<T>(tree: T, wrap: (conversion: Conversion, lenient: Expression) => Expression): T {
  return replaceExpressions(tree, (expression) => {
    if (expression.type === 'OPERATOR_TRY') return expression;
    const conversion = conversionIn(expression);
    return conversion && wrap(conversion, conversion.lenient(rewritten(conversion.operand, wrap)));
  });
}

function conversionIn(expression: Expression): Conversion | undefined {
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
