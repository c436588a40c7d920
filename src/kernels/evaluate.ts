// Calls the kernels of an expression, over all the rows that are still selected.
import { DAY } from '../core/duration.js';
import type { Arithmetic, Comparison, KernelExpression, ValueType } from '../core/kernel-plan.js';
import { hashVector } from './feature-hash.js';
import {
  allocate,
  allocateFilled,
  bytesAt,
  copyIn,
  doublesAt,
  intsAt,
  kernels,
  longsAt,
  NotCovered,
} from './memory.js';
import {
  allocateLanes,
  markedRows,
  mostOf,
  nullVector,
  type Selection,
  takeSelection,
  takeVector,
  textBytes,
  type Vector,
  withNullsZeroed,
} from './vector.js';

interface Exports {
  bothValid(a: number, b: number, count: number, to: number): void;
  addLongs(
    a: number,
    b: number,
    sign: number,
    most: bigint,
    count: number,
    to: number,
    marks: number,
  ): number;
  multiplyLongs(a: number, b: number, most: bigint, count: number, to: number, marks: number): number;
  computeDoubles(
    operation: number,
    a: number,
    b: number,
    valid: number,
    count: number,
    to: number,
    marks: number,
  ): number;
  longsToDoubles(from: number, unit: number, count: number, to: number, marks: number): number;
  orderDoubles(from: number, count: number, to: number): void;
  compareLongs(a: number, b: number, outcomes: number, count: number, to: number): void;
  compareTexts(a: number, b: number, outcomes: number, count: number, to: number): void;
  combineTruths(
    a: number,
    aValid: number,
    b: number,
    bValid: number,
    decisive: number,
    count: number,
    to: number,
    toValid: number,
  ): void;
  joinTexts(a: number, b: number, count: number, bytes: number, to: number): void;
  findNulls(valid: number, count: number, to: number): void;
  chooseLanes(
    condition: number,
    a: number,
    aValid: number,
    b: number,
    bValid: number,
    count: number,
    to: number,
    toValid: number,
  ): void;
  selectTrue(condition: number, count: number, rows: number): number;
  floorTimes(times: number, step: bigint, unit: bigint, count: number, to: number, marks: number): number;
  timeParts(
    times: number,
    unit: bigint,
    length: number,
    first: number,
    atEpoch: number,
    count: number,
    to: number,
    marks: number,
  ): number;
}

/** A bit for each of less, equal and greater. */
const OUTCOMES: Record<Comparison, number> = { '<': 1, '=': 2, '<=': 3, '>': 4, '<>': 5, '>=': 6 };
const ARITHMETIC: readonly Arithmetic[] = ['+', '-', '*', '/'];
/** Larger powers of ten are not exact as doubles. */
const MOST_EXACT_SCALE = 22;

const keys = new WeakMap<KernelExpression, string>();

/** It is the same for expressions that are equal. */
function keyOf(expression: KernelExpression): string {
  let key = keys.get(expression);
  if (!key)
    keys.set(
      expression,
      (key = expression.op === 'column' ? `.${expression.name}` : JSON.stringify(expression)),
    );
  return key;
}

/** Some rows of an input. A column is gathered only when an expression reads it, and each expression is computed once. */
export class SelectedRows {
  private readonly known = new Map<string, Vector>();

  constructor(
    private readonly input: (name: string) => Vector,
    readonly length: number,
    /** The address of a byte for each row of the first input. It is set if a value of the row is not exact, and must not be used. */
    private readonly uncovered: number,
    /** The row of the first input that each row is, unless they are all of its rows. */
    readonly origins?: Selection,
  ) {}

  evaluate(expression: KernelExpression): Vector {
    const key = keyOf(expression);
    if (!this.known.has(key)) this.known.set(key, this.compute(expression));
    return { ...this.known.get(key)!, type: expression.type };
  }

  take(places: Selection): SelectedRows {
    const origins = this.origins ? takeSelection(this.origins, places) : places;
    return new SelectedRows(
      (name) => takeVector(this.column(name), places),
      places.length,
      this.uncovered,
      origins,
    );
  }

  /** Adds a column, which has a value for each of the rows. */
  with(name: string, vector: Vector): this {
    this.known.set(`.${name}`, vector);
    return this;
  }

  where(condition: Vector): SelectedRows {
    const address = allocate(4 * this.length + 4);
    const length = kernels<Exports>().selectTrue(condition.values, this.length, address);
    return length === this.length ? this : this.take({ address, length });
  }

  /** Calls a kernel that marks the rows whose results are not exact, and gives whether there were any. */
  private marking(kernel: (marks: number) => number): void {
    const marks = allocateFilled(this.length, 0);
    if (kernel(marks)) this.mark(marks);
  }

  /** Marks as uncovered the rows whose bytes of `marks` are set. */
  mark(marks: number): void {
    const rows = markedRows(marks, this.length);
    const origins = this.origins && intsAt(this.origins.address, this.length);
    for (const row of rows) bytesAt(this.uncovered + (origins ? origins[row] : row), 1)[0] = 1;
  }

  private column(name: string): Vector {
    if (!this.known.has(`.${name}`)) this.known.set(`.${name}`, this.input(name));
    return this.known.get(`.${name}`)!;
  }

  private compute(expression: KernelExpression): Vector {
    const { type } = expression;
    if (expression.op === 'column') return this.column(expression.name);
    if (expression.op === 'constant') return constant(type, expression.value, this.length);
    const [a, b, c] = expression.inputs.map((input) => this.evaluate(input));
    if (expression.op === 'hash') return hashVector(a, expression.size, expression.prefix);
    const wasm = kernels<Exports>();
    const { length } = this;
    const values = allocateLanes(length);
    const made = (valid: number): Vector => withNullsZeroed({ type, length, values, valid });
    switch (expression.op) {
      case 'toDouble': {
        const scale = a.type.kind === 'decimal' ? a.type.scale : 0;
        if (scale > MOST_EXACT_SCALE) throw new NotCovered();
        this.marking((marks) => wasm.longsToDoubles(a.values, Number(`1e${scale}`), length, values, marks));
        return made(a.valid);
      }
      case 'floor': {
        const [step, unit] = [expression.step, type.kind === 'date' ? DAY : 1].map(BigInt);
        this.marking((marks) => wasm.floorTimes(a.values, step, unit, length, values, marks));
        return made(a.valid);
      }
      case 'timePart': {
        const { unit, length: cycle, first, atEpoch } = expression.part;
        this.marking((marks) =>
          wasm.timeParts(a.values, BigInt(unit), cycle, first, atEpoch, length, values, marks),
        );
        return made(a.valid);
      }
      case 'isNull':
        wasm.findNulls(a.valid, length, values);
        return made(0);
      case 'unless':
        if (length > 0 && a.valid === 0) throw new NotCovered();
        this.mark(a.valid);
        return b;
      case 'if': {
        const valid = allocate(length);
        wasm.chooseLanes(a.values, b.values, b.valid, c.values, c.valid, length, values, valid);
        return made(valid);
      }
      case '||':
        wasm.joinTexts(a.values, b.values, length, allocate(textBytes(a) + textBytes(b)), values);
        return made(bothValid(a, b));
      case 'and':
      case 'or': {
        const [valid, decisive] = [allocate(length), Number(expression.op === 'or')];
        wasm.combineTruths(a.values, a.valid, b.values, b.valid, decisive, length, values, valid);
        return made(valid);
      }
      case '+':
      case '-':
      case '*':
      case '/': {
        const valid = bothValid(a, b);
        const { op } = expression;
        this.marking((marks) => arithmetic(op, type, a, b, valid, values, marks));
        return made(valid);
      }
      default:
        if (a.type.kind === 'string')
          wasm.compareTexts(a.values, b.values, OUTCOMES[expression.op], length, values);
        else wasm.compareLongs(inOrder(a), inOrder(b), OUTCOMES[expression.op], length, values);
        return made(bothValid(a, b));
    }
  }
}

/** The address of lanes that, as integers, are ordered as the vector's values are. It must not be one of strings. */
export function inOrder({ type, values, length }: Vector): number {
  if (type.kind !== 'double') return values;
  const ordered = allocateLanes(length);
  kernels<Exports>().orderDoubles(values, length, ordered);
  return ordered;
}

function arithmetic(
  op: Arithmetic,
  type: ValueType,
  a: Vector,
  b: Vector,
  valid: number,
  to: number,
  marks: number,
): number {
  const wasm = kernels<Exports>();
  if (type.kind === 'double')
    return wasm.computeDoubles(ARITHMETIC.indexOf(op), a.values, b.values, valid, a.length, to, marks);
  return op === '*'
    ? wasm.multiplyLongs(a.values, b.values, mostOf(type), a.length, to, marks)
    : wasm.addLongs(a.values, b.values, op === '+' ? 1 : -1, mostOf(type), a.length, to, marks);
}

function bothValid(a: Vector, b: Vector): number {
  if (a.valid === 0 || b.valid === 0) return a.valid || b.valid;
  const valid = allocate(a.length);
  kernels<Exports>().bothValid(a.valid, b.valid, a.length, valid);
  return valid;
}

function constant(type: ValueType, value: string | null, length: number): Vector {
  if (value === null) return nullVector(type, length);
  const values = allocateLanes(length);
  if (type.kind === 'double') doublesAt(values, length).fill(Number(value));
  else {
    const bytes = type.kind === 'string' ? Buffer.from(value) : undefined;
    const lane = bytes ? (BigInt(bytes.length) << 32n) | BigInt(copyIn(bytes)) : BigInt(value);
    longsAt(values, length).fill(lane);
  }
  return { type, length, values, valid: 0 };
}
