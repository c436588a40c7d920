import type { JSX } from 'preact';
import { isNumeric, type Result } from '../api.js';
import { cellText, NOTHING } from '../text.js';
import { Empty } from './card.js';

export interface Order {
  column: string;
  descending: boolean;
}

interface Props {
  result: Result;
  label: string;
  exact?: boolean;
  order?: Order;
  /** Makes the headings buttons. They go from descending to ascending, and then to no order. */
  onOrder?(order: Order | undefined): void;
}

/** More of a value than this would only slow the page. */
const LONGEST_TEXT = 2000;

export function Table({ result: { columns, rows }, label, exact, order, onOrder }: Props): JSX.Element {
  if (rows.length === 0) return <Empty title="No rows" />;
  const sides = columns.map((column) => (isNumeric(column) ? 'number' : ''));
  const heading = (name: string, type: string, c: number): JSX.Element => {
    const own = order?.column === name ? order : undefined;
    const next = own?.descending === false ? undefined : { column: name, descending: !own };
    return (
      <th
        key={c}
        class={sides[c]}
        title={type}
        aria-sort={own && (own.descending ? 'descending' : 'ascending')}
      >
        {onOrder ? <button onClick={() => onOrder(next)}>{name}</button> : name}
      </th>
    );
  };
  const cell = (value: unknown, c: number): JSX.Element => {
    const full = cellText(value, columns[c].type, exact);
    const text = full.length > LONGEST_TEXT ? `${full.slice(0, LONGEST_TEXT)}…` : full;
    return (
      <td key={c} class={`${sides[c]} ${value === null ? 'null' : text.length > 40 ? 'long' : ''}`}>
        {value === null && !exact ? NOTHING : text}
      </td>
    );
  };
  return (
    <div class="scroll" tabIndex={0} role="group" aria-label={label}>
      <table>
        <thead>
          <tr>{columns.map(({ name, type }, c) => heading(name, type, c))}</tr>
        </thead>
        <tbody>
          {rows.map((row, at) => (
            <tr key={at}>{row.map(cell)}</tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** A table of the page's own figures. `numbers` is how many of the last columns are set to the right. */
export function listing(names: readonly string[], numbers: number, rows: unknown[][]): Result {
  const columns = names.map((name, c) => ({ name, type: c < names.length - numbers ? 'string' : 'double' }));
  return { columns, rows };
}
