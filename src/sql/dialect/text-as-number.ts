import type { DataType, Field } from 'apache-arrow';
import { sameName } from '../../core/names.js';
import { isNumeric, isText } from '../../core/batch/types.js';
import { isCorrection, uncorrected } from './corrections.js';
import {
  aliased,
  call,
  columnName,
  type Expression,
  isExpression,
  isNumberConstant,
  overwrite,
  walk,
} from './syntax.js';

const NUMERIC_FUNCTIONS = new Set(
  `+ - * / // % ** ^ abs round floor ceil ceiling sqrt cbrt exp ln log log2 log10 pow power sign sin cos tan pmod
   sum avg mean median product stddev stddev_samp stddev_pop variance var_samp var_pop skewness kurtosis
   corr covar_samp covar_pop quantile_cont approx_quantile`.split(/\s+/),
);

/** A place where a value is used as a number, or would be if `beside` is one. */
interface NumericUse {
  operand: Expression;
  beside?: Expression;
}

/** The places in `tree` where a text value would have to be read as a number, innermost last. */
function numericUses(tree: unknown): NumericUse[] {
  const uses: NumericUse[] = [];
  walk(tree, (node) => {
    if (!isExpression(node)) return;
    if (NUMERIC_FUNCTIONS.has(node.function_name ?? ''))
      uses.push(...node.children!.map((operand) => ({ operand })));
    else if (node.class === 'COMPARISON')
      uses.push(...compared(node.left!, node.right!), ...compared(node.right!, node.left!));
    else if (node.class === 'BETWEEN') uses.push(...compared(node.input!, node.lower!));
    else if (/^COMPARE_(NOT_)?IN$/.test(node.type))
      uses.push(...compared(node.children![0], node.children![1]));
  });
  return uses.filter(({ operand }) => !isCorrection(operand) && mayBeText(operand));
}

function compared(operand: Expression, given: Expression): NumericUse[] {
  const other = isCorrection(given) ? uncorrected(given) : given;
  if (other.class !== 'CONSTANT') return other.class === 'SUBQUERY' ? [] : [{ operand, beside: other }];
  // A double would drop the last digits of a long id. Left alone, DuckDB compares it as an integer.
  const isLong = other.value!.type.id !== 'DOUBLE' && typeof other.value!.value === 'object';
  return isNumberConstant(other) && !isLong ? [{ operand }] : [];
}

function mayBeText({ class: kind, function_name: name = '' }: Expression): boolean {
  const isPlainCall =
    kind === 'FUNCTION' && !NUMERIC_FUNCTIONS.has(name) && !/^(unnest|count|count_star)$/.test(name);
  return isPlainCall || kind === 'COLUMN_REF' || kind === 'CASE' || kind === 'OPERATOR';
}

/** What to do with a value whose type is not known before the query is bound. */
export type Doubt = 'leave' | 'wrap';

/** Wraps text that is used as a number, in place, in a macro that casts text to a double and leaves other types alone. */
export function readTextAsNumbers(tree: unknown, columns: readonly Field[], doubt: Doubt): void {
  const is = (expression: Expression, test: (type: DataType) => boolean): boolean => {
    const named = columns.filter(({ name }) => sameName(name, columnName(expression) ?? ''));
    return named.length > 0 ? named.some(({ type }) => test(type)) : doubt === 'wrap';
  };
  const uses = numericUses(tree).filter(
    ({ operand, beside }) => is(operand, isText) && (!beside || is(beside, isNumeric)),
  );
  const besides = uses.map(({ beside }) => structuredClone(beside));
  for (let i = uses.length - 1; i >= 0; i--) {
    const { operand } = uses[i];
    const beside = besides[i];
    const wrapped = beside ? call('__beside', operand, beside) : call('__number', operand);
    overwrite(operand, aliased(wrapped, operand.alias));
  }
}
