import type { Expression } from './syntax.js';

/** Listing DuckDB's catalog would add a tenth to a short job. Its version is pinned, and a test compares the two. */
export const CATALOG_AGGREGATES = `
  any_value approx_count_distinct approx_quantile approx_top_k arbitrary arg_max arg_max_null arg_max_nulls_last arg_min
  arg_min_null arg_min_nulls_last argmax argmin array_agg avg bit_and bit_or bit_xor bitstring_agg bool_and bool_or corr count
  count_if count_star countif covar_pop covar_samp cume_dist dense_rank entropy favg fill first first_value fsum group_concat
  histogram histogram_exact kahan_sum kurtosis kurtosis_pop lag last last_value lead list listagg mad max max_by mean median min
  min_by mode nth_value ntile percent_rank product quantile quantile_cont quantile_disc rank rank_dense regr_avgx regr_avgy
  regr_count regr_intercept regr_r2 regr_slope regr_sxx regr_sxy regr_syy reservoir_quantile row_number sem skewness stddev
  stddev_pop stddev_samp string_agg sum sum_no_overflow sumkahan var_pop var_samp variance`
  .trim()
  .split(/\s+/);

/** Aggregates that DuckDB defines as macros, so that its catalog does not list them as aggregates. */
const AGGREGATE_MACROS = [
  'geomean',
  'geometric_mean',
  'wavg',
  'weighted_avg',
  'json_group_array',
  'json_group_object',
  'json_group_structure',
];

const NAMES = new Set([...CATALOG_AGGREGATES, ...AGGREGATE_MACROS]);

/** A call of `approx_count_distinct`. DuckDB's estimate can be a quarter off, so wherever DuckDB has all of the rows, it counts them. */
export function isDistinctEstimate(node: object): node is Expression {
  return (node as Expression).function_name === 'approx_count_distinct';
}

export function isAggregate(expression: Expression): boolean {
  return expression.class === 'FUNCTION' && NAMES.has(expression.function_name!);
}
