// Turns SQL expressions into calls of kernels, where DuckDB's rules for their types are simple enough to follow exactly.
// DuckDB has bound every expression before it comes here. Each function gives `undefined` for what the kernels do not cover.
import { DAY, HOUR, MINUTE, SECOND } from '../core/duration.js';
import type {
  Arithmetic,
  Comparison,
  KernelExpression,
  PlainKind,
  TimePart,
  ValueType,
} from '../core/kernel-plan.js';
import type { Expression, LogicalType } from '../sql/dialect/syntax.js';

type Lowered = KernelExpression | undefined;

const BOOLEAN: ValueType = { kind: 'boolean' };
const BIGINT: ValueType = { kind: 'bigint' };
const DOUBLE: ValueType = { kind: 'double' };
export const TIMESTAMP: ValueType = { kind: 'timestamp' };

const KINDS: Record<string, PlainKind | undefined> = {
  BOOLEAN: 'boolean',
  INTEGER: 'int',
  BIGINT: 'bigint',
  DOUBLE: 'double',
  DATE: 'date',
  TIMESTAMP: 'timestamp',
  VARCHAR: 'string',
};

const COMPARISONS: Record<string, Comparison | undefined> = {
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_EQUAL: '=',
  COMPARE_NOTEQUAL: '<>',
  COMPARE_GREATERTHANOREQUALTO: '>=',
  COMPARE_GREATERTHAN: '>',
};

/** 1 January 1970 was a Thursday. */
const TIME_PARTS = new Map<string, TimePart>([
  ['second', { unit: SECOND, length: 60, first: 0, atEpoch: 0 }],
  ['minute', { unit: MINUTE, length: 60, first: 0, atEpoch: 0 }],
  ['hour', { unit: HOUR, length: 24, first: 0, atEpoch: 0 }],
  ['dayofweek', { unit: DAY, length: 7, first: 0, atEpoch: 4 }],
  ['isodow', { unit: DAY, length: 7, first: 1, atEpoch: 4 }],
]);

/** Each call takes a vector of its own, so DuckDB, which works on a few rows at a time, is left the larger trees. */
const MOST_CALLS = 128;
const MOST_DIGITS = 18;

const isHugeint = (type: ValueType): boolean => type.kind === 'decimal' && type.precision > 38;
const isDecimal = (type: ValueType): boolean => type.kind === 'decimal' && !isHugeint(type);
const isSmall = ({ kind }: ValueType): boolean => kind === 'tinyint' || kind === 'smallint';
const isExact = (type: ValueType): boolean => isSmall(type) || /^(int|bigint|decimal)$/.test(type.kind);
const isNumber = (type: ValueType): boolean => isExact(type) || type.kind === 'double';
const isTime = ({ kind }: ValueType): boolean => kind === 'date' || kind.startsWith('timestamp');
const scaleOf = (type: ValueType): number => (type.kind === 'decimal' ? type.scale : 0);
const decimal = (scale: number): ValueType => ({ kind: 'decimal', precision: 38, scale });

export function constant(type: ValueType, value: string | number | bigint | null): KernelExpression {
  return { op: 'constant', type, value: value === null ? null : String(value) };
}

/** Whether an expression is `NULL`, or a cast of that. */
export function isNull({ class: kind, value, child }: Expression): boolean {
  return kind === 'CAST' ? isNull(child!) : value?.type.id === 'NULL';
}

export function isNotNull(input: KernelExpression): KernelExpression {
  return not({ op: 'isNull', type: BOOLEAN, inputs: [input] })!;
}

/** `value` where `condition` is true, and else null. */
export function onlyIf(condition: KernelExpression, value: KernelExpression): KernelExpression {
  return { op: 'if', type: value.type, inputs: [condition, value, constant(value.type, null)] };
}

export function shifted(time: KernelExpression, micros: number): KernelExpression {
  return { op: '+', type: TIMESTAMP, inputs: [time, constant(BIGINT, micros)] };
}

/** The expression as the type that DuckDB found for it, if its lanes mean the same in that type. */
export function typedAs(lowered: Lowered, type: ValueType | undefined): Lowered {
  const isSame = lowered && type?.kind === lowered.type.kind && scaleOf(type) === scaleOf(lowered.type);
  return isSame && callsIn(lowered) <= MOST_CALLS ? { ...lowered, type } : undefined;
}

function callsIn(expression: KernelExpression): number {
  let count = 0;
  for (const left = [expression]; left.length > 0 && count <= MOST_CALLS; count++) {
    const next = left.pop()!;
    if ('inputs' in next) left.push(...next.inputs);
  }
  return count;
}

export function lowerCondition(tree: Expression, columnOf: (reference: Expression) => Lowered): Lowered {
  return typedAs(lower(tree, columnOf), BOOLEAN);
}

export function lower(tree: Expression, columnOf: (reference: Expression) => Lowered): Lowered {
  const of = (part: Expression): Lowered => lower(part, columnOf);
  const children = tree.children?.map(of) ?? [];
  const [first, second] = children;
  const comparison = tree.class === 'COMPARISON' && COMPARISONS[tree.type];
  if (comparison) return compare(comparison, of(tree.left!), of(tree.right!));
  switch (tree.type) {
    case 'COLUMN_REF':
      return columnOf(tree);
    case 'VALUE_CONSTANT':
      return literal(tree.value!);
    case 'OPERATOR_CAST': {
      const type = valueType(tree.cast_type!);
      return isNull(tree) ? type && constant(type, null) : cast(of(tree.child!), type);
    }
    case 'CONJUNCTION_AND':
    case 'CONJUNCTION_OR':
      return connect(tree.type === 'CONJUNCTION_AND' ? 'and' : 'or', children);
    case 'OPERATOR_NOT':
      return not(first);
    case 'OPERATOR_IS_NULL':
      return first && { op: 'isNull', type: BOOLEAN, inputs: [first] };
    case 'OPERATOR_IS_NOT_NULL':
      return first && isNotNull(first);
    case 'COMPARE_BETWEEN': {
      const [input, least, most] = comparable([tree.input!, tree.lower!, tree.upper!].map(of));
      return connect('and', [compare('>=', input, least), compare('<=', input, most)]);
    }
    case 'COMPARE_IN':
    case 'COMPARE_NOT_IN': {
      const [input, ...items] = comparable(children);
      const among = connect(
        'or',
        items.map((item) => compare('=', input, item)),
      );
      return tree.type === 'COMPARE_IN' ? among : not(among);
    }
    case 'OPERATOR_COALESCE':
      return choose(
        children.slice(0, -1).map((child) => child && isNotNull(child)),
        children,
      );
    case 'CASE_EXPR': {
      const values = [...tree.case_checks!.map((check) => check.then_expr), tree.else_expr!];
      const conditions = tree.case_checks!.map((check) => of(check.when_expr));
      return choose(
        conditions,
        values.map((value) => (value.value?.type.id === 'NULL' ? null : of(value))),
      );
    }
    case 'FUNCTION':
      // These corrections change only text that becomes a time.
      if (/^__utc(_once)?$/.test(tree.function_name!))
        return first?.type.kind === 'string' ? undefined : first;
      if (
        tree.function_name === '||' &&
        children.length === 2 &&
        children.every((child) => child?.type.kind === 'string')
      )
        return { op: '||', type: first!.type, inputs: [first!, second!] };
      if (/^(least|greatest)$/.test(tree.function_name!) && children.length === 2)
        return extreme(tree.function_name === 'least' ? '<' : '>', first, second);
      if (TIME_PARTS.has(tree.function_name!) && children.length === 1)
        return timePart(TIME_PARTS.get(tree.function_name!)!, first);
      if (!tree.is_operator || !/^[-+*/]$/.test(tree.function_name!)) return undefined;
      if (children.length === 2) return compute(tree.function_name as Arithmetic, first, second);
      return tree.function_name === '-' ? compute('*', first, constant({ kind: 'int' }, -1)) : undefined;
    default:
      return undefined;
  }
}

/** The second number if it is `beyond` the first, or if the first is null. */
function extreme(beyond: '<' | '>', first: Lowered, second: Lowered): Lowered {
  if (!first || !second || !isNumber(first.type) || !isNumber(second.type)) return undefined;
  const isSecond = connect('or', [not(isNotNull(first)), compare(beyond, second, first)]);
  return choose([isSecond], [second, first]);
}

function timePart(part: TimePart, input: Lowered): Lowered {
  if (!input || !isTime(input.type)) return undefined;
  return { op: 'timePart', type: BIGINT, part, inputs: [cast(input, TIMESTAMP)!] };
}

function valueType({ id, type_info: info }: LogicalType): ValueType | undefined {
  if (id === 'DECIMAL')
    return info ? { kind: 'decimal', precision: info.width!, scale: info.scale! } : undefined;
  const kind = info ? undefined : KINDS[id];
  return kind && { kind };
}

function literal({ type: given, value }: NonNullable<Expression['value']>): Lowered {
  const type = valueType(given);
  const text =
    typeof value === 'object'
      ? (value as { digits?: string } | null)?.digits
      : (value as string | number | undefined);
  if (!type || text === undefined) return undefined;
  if (type.kind === 'string') return constant(type, text);
  const isPlain = type.kind === 'double' ? !Object.is(Number(text), -0) : isExact(type);
  return isPlain ? constant(type, text) : undefined;
}

/** A time in ISO 8601 with no zone, as a constant of `type`. */
function timeLiteral(text: string, type: ValueType): Lowered {
  const [, day, clock, fraction = ''] =
    /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d:\d\d)(?:\.(\d{1,6}))?)?$/.exec(text) ?? [];
  const written = `${day}T${clock ?? '00:00:00'}.000Z`;
  const millis = Date.parse(written);
  if (Number.isNaN(millis) || new Date(millis).toISOString() !== written || day < '0001') return undefined;
  const micros = BigInt(millis) * 1000n + BigInt(fraction.padEnd(6, '0'));
  if (type.kind !== 'date') return constant(type, micros);
  return clock === undefined ? constant(type, micros / BigInt(DAY)) : undefined;
}

export function cast(input: Lowered, type: ValueType | undefined): Lowered {
  if (!input || !type) return undefined;
  const from = input.type;
  if (JSON.stringify(from) === JSON.stringify(type)) return input;
  if (from.kind === 'string') {
    if (input.op !== 'constant' || input.value === null) return undefined;
    if (type.kind === 'boolean')
      return /^[tf]$/.test(input.value) ? constant(type, Number(input.value === 't')) : undefined;
    return isTime(type) ? timeLiteral(input.value, type) : undefined;
  }
  if (from.kind === 'boolean') return /^(int|bigint)$/.test(type.kind) ? { ...input, type } : undefined;
  if (type.kind === 'double') return isExact(from) ? toDouble(input) : undefined;
  if (isTime(from) && type.kind.startsWith('timestamp'))
    return from.kind === 'date' ? multiplied(input, BigInt(DAY), type) : { ...input, type };
  if (isTime(from) && type.kind === 'date') return { op: 'floor', type, step: DAY, inputs: [input] };
  // Dropping places would round, and the kernels do not.
  const places = scaleOf(type) - scaleOf(from);
  if (!isExact(from) || !isExact(type) || places < 0 || places > MOST_DIGITS) return undefined;
  const isWider = type.kind === 'bigint' && from.kind !== 'decimal';
  return isWider ? { ...input, type } : multiplied(input, 10n ** BigInt(places), type);
}

/** The lane of an integer, a decimal or a time as a double. */
export function toDouble(input: KernelExpression): KernelExpression {
  const scale = scaleOf(input.type);
  return input.op === 'constant' &&
    input.value !== null &&
    Number.isSafeInteger(Number(input.value)) &&
    scale <= MOST_DIGITS
    ? constant(DOUBLE, Number(input.value) / Number(`1e${scale}`))
    : { op: 'toDouble', type: DOUBLE, inputs: [input] };
}

/** The kernel checks that each product fits `type`. */
function multiplied(input: KernelExpression, factor: bigint, type: ValueType): KernelExpression {
  return { op: '*', type, inputs: [input, constant(BIGINT, factor)] };
}

/** The numbers as doubles if any is one, and otherwise in the smallest unit that any of them counts. */
function aligned(numbers: readonly KernelExpression[]): KernelExpression[] | undefined {
  const types = numbers.map(({ type }) => type);
  if (!types.every(isNumber) || (types.some(isHugeint) && types.some(isDecimal))) return undefined;
  const scale = Math.max(...types.map(scaleOf));
  const all = numbers.map((number) => {
    if (!types.every(isExact)) return cast(number, DOUBLE);
    return scaleOf(number.type) === scale ? number : cast(number, decimal(scale));
  });
  return all.includes(undefined) ? undefined : (all as KernelExpression[]);
}

/** The type of a sum or a choice of numbers that have been aligned. A literal can take a small integer's type, so those are left out. */
function widest(numbers: readonly KernelExpression[]): ValueType | undefined {
  const types = numbers.map(({ type }) => type);
  if (types.some(isSmall)) return undefined;
  if (types.some(isDecimal)) return decimal(Math.max(...types.map(scaleOf)));
  return types.find(isHugeint) ?? types.find(({ kind }) => kind === 'bigint') ?? types[0];
}

/** DuckDB compares all the operands of BETWEEN or IN as one type, so one double among them makes every comparison inexact. */
function comparable(operands: readonly Lowered[]): readonly Lowered[] {
  if (operands.includes(undefined)) return [];
  const types = operands.map((operand) => operand!.type);
  if (types.every(isNumber)) return aligned(operands as KernelExpression[]) ?? [];
  if (types.every(({ kind }) => kind === types[0].kind)) return operands;
  const times = types.filter(isTime);
  const type = times.some(({ kind }) => kind !== times[0].kind) ? TIMESTAMP : times.at(0);
  return operands.map((operand) => cast(operand, type));
}

function compare(op: Comparison, left: Lowered, right: Lowered): Lowered {
  const [a, b] = comparable([left, right]);
  return a && b && { op, type: BOOLEAN, inputs: [a, b] };
}

export function compute(op: Arithmetic, left: Lowered, right: Lowered): Lowered {
  if (!left || !right || !isNumber(left.type) || !isNumber(right.type)) return undefined;
  const [a, b] = (op === '/' ? [cast(left, DOUBLE)!, cast(right, DOUBLE)!] : aligned([left, right])) ?? [];
  const type = a && b && widest([a, b]);
  if (!type) return undefined;
  if (op !== '*' || !isDecimal(type)) return { op, type, inputs: [a!, b!] };
  return { op, type: decimal(scaleOf(left.type) + scaleOf(right.type)), inputs: [left, right] };
}

function not(input: Lowered): Lowered {
  return input?.type.kind === 'boolean' ? compare('=', input, constant(BOOLEAN, 0)) : undefined;
}

function connect(op: 'and' | 'or', parts: readonly Lowered[]): Lowered {
  if (parts.length === 0 || !parts.every((part) => part?.type.kind === 'boolean')) return undefined;
  return (parts as KernelExpression[]).reduce((a, b) => ({ op, type: BOOLEAN, inputs: [a, b] }));
}

/** The value of the first condition that is true, or else the one more that follows them. `null` stands for SQL's. */
export function choose(conditions: readonly Lowered[], values: readonly (Lowered | null)[]): Lowered {
  const given = values.filter((value) => value !== null) as KernelExpression[];
  if (values.includes(undefined) || given.length === 0) return undefined;
  if (!conditions.every((condition) => condition?.type.kind === 'boolean')) return undefined;
  const types = given.map(({ type }) => type);
  const isAlike = types.every((type) => type.kind === types[0].kind && scaleOf(type) === scaleOf(types[0]));
  // DuckDB may drop places to fit decimals of several scales into one type.
  const same = isAlike ? given : types.some(isDecimal) && types.every(isExact) ? undefined : aligned(given);
  const type = same && (isNumber(types[0]) ? widest(same) : types[0]);
  if (!type) return undefined;
  const typed = values.map((value) => (value === null ? constant(type, null) : same[given.indexOf(value!)]));
  return conditions.reduceRight<KernelExpression>(
    (otherwise, condition, at) => ({ op: 'if', type, inputs: [condition!, typed[at], otherwise] }),
    { ...typed.at(-1)!, type },
  );
}
