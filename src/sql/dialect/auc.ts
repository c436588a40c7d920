import { FreshetError } from '../../core/errors.js';
import { withValue } from '../quote.js';
import type { Parser } from './parser.js';
import type { Expression } from './syntax.js';

/** The sum of the places of the positive labels, among the rows in order of score. Ties go by `tieBreak`, which is 1 or -1. */
function rankSum(tieBreak: number): string {
  const sorted = `list_sort(list_transform(__pairs, lambda __pair: struct_pack(score := __pair['score'], label := ${tieBreak} * __pair['label'])))`;
  return `list_sum(list_transform(${sorted}, lambda __pair, __place: __place * abs(__pair['label'])))`;
}

const POSITIVES = `list_sum(list_transform(__pairs, lambda __pair: __pair['label']))`;

/** The Mann-Whitney statistic over the number of (positive, negative) pairs. The mean of both ways to break ties counts each as a half. */
const AREA = `CASE WHEN list_bool_or(list_transform(__pairs, lambda __pair: __pair['label'] NOT IN (0, 1)))
  THEN error('auc(score, label): the label, its second argument, must be a boolean, 0 or 1')
  ELSE ${withValue(
    '__positives',
    POSITIVES,
    `(${rankSum(1)} + ${rankSum(-1)} - __positives * (__positives + 1)) / nullif(2 * __positives * (len(__pairs) - __positives), 0)`,
  )} END`;

/**
 * `auc(score, label)`, the exact area under the ROC curve, as an expression over the aggregate `list`. The call's FILTER and OVER stay
 * with that, so it works wherever `list` does.
 */
export async function aucAsLists(call: Expression, parser: Parser): Promise<Expression> {
  if (call.children!.length !== 2)
    throw new FreshetError('auc takes a score and a label, as in auc(score, late)');
  const [score, label] = await parser.expressionsSql(call.children!);
  const pair = await parser.expression(
    `struct_pack(score := CAST(${score} AS DOUBLE), label := CAST(${label} AS DOUBLE))`,
  );
  const pairs = await parser.expressionSql({ ...call, function_name: 'list', children: [pair], alias: '' });
  const present = `list_filter(${pairs}, lambda __pair: NOT isnan(__pair['score']) AND NOT isnan(__pair['label']))`;
  return parser.expression(withValue('__pairs', present, AREA));
}
