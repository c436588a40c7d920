import type { JSX } from 'preact';
import { isNumeric, isTime, type Result } from '../api.js';
import { cellText } from '../text.js';
import { Bars } from './bars.js';
import { Empty, Problem } from './card.js';
import { Chart } from './chart.js';

/** Up to this many named values are drawn as a list, where their names have room. */
const LONGEST_LIST = 15;

/** Draws a query's first column along the x axis, and each other as a series. */
export function ResultChart(props: { result: Result; kind: 'line' | 'bar'; label: string }): JSX.Element {
  const { result, kind, label } = props;
  const [first, ...others] = result.columns;
  const odd = others.find((column) => !isNumeric(column));
  if (others.length === 0 || odd) {
    const problem = odd ? `"${odd.name}" is of type ${odd.type}` : 'this query has only one';
    return (
      <Problem message={`A chart needs a column for its x axis, and then columns of numbers; ${problem}.`} />
    );
  }
  if (result.rows.length === 0) return <Empty title="No rows" />;

  const numberOf = (value: unknown): number | null => (value === null ? null : Number(value));
  const names = result.rows.map(([value]) => cellText(value, first.type).replace(/( \d\d:\d\d):00$/, '$1'));
  const scale = isTime(first) ? 'time' : isNumeric(first) ? 'number' : undefined;
  if (kind === 'bar' && !scale && others.length === 1 && names.length <= LONGEST_LIST) {
    return (
      <>
        <Bars bars={result.rows.map((row, at) => ({ label: names[at], value: numberOf(row[1]) }))} />
        <p class="footnote">{others[0].name}</p>
      </>
    );
  }
  const x = (kind === 'line' && scale) || names;
  const places = result.rows.map(([value], at) =>
    x === 'time' ? Date.parse(value as string) : x === 'number' ? (numberOf(value) ?? NaN) : at,
  );
  const series = others.map(({ name }, s) => ({
    label: name,
    points: result.rows
      .map((row, at) => [places[at], numberOf(row[s + 1])] as const)
      .filter(([place]) => Number.isFinite(place)),
  }));
  return <Chart {...{ label, series, x }} xLabel={first.name} bars={kind === 'bar'} />;
}
