import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Column, isNumeric, isTime, type JobStatus, type OutputStatus, quoted } from '../api.js';
import { Await, Card, Chips, Choice, Empty } from '../parts/card.js';
import { ResultChart } from '../parts/result-chart.js';
import { type Order, Table } from '../parts/table.js';
import { useQuery } from '../polling.js';
import { linkTo } from '../route.js';
import { plural } from '../text.js';

const ROWS_SHOWN = 100;
/** The most points of a line. */
const POINTS = 150;

/** A live table gives its rows oldest first. */
export function latestRows(table: string, where = 'true'): string {
  return `SELECT * EXCLUDE (__place) FROM (SELECT *, row_number() OVER () AS __place FROM ${quoted(table)})
    WHERE ${where} ORDER BY __place DESC LIMIT ${ROWS_SHOWN}`;
}

const isScale = (column: Column): boolean => isTime(column) || isNumeric(column);

/** Along a scale, rows are put in equal steps. By anything else, the highest groups are shown. */
function chartQuery(table: string, x: Column, measure: { text: string; sql: string }): string {
  const [from, by] = [quoted(table), quoted(x.name)];
  const y = `${measure.sql} AS ${quoted(measure.text)}`;
  if (!isScale(x)) return `SELECT ${by}, ${y} FROM ${from} GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 12`;
  const place = isTime(x) ? `epoch(${by})` : `${by}::DOUBLE`;
  return `WITH __placed AS (SELECT *, ${place} AS __x FROM ${from} WHERE isfinite(${place}))
    SELECT min(${by}) AS ${by}, ${y}
    FROM __placed, (SELECT min(__x) AS __low, max(__x) AS __high FROM __placed)
    GROUP BY round(${POINTS} * (__x - __low) / nullif(__high - __low, 0)) ORDER BY 1`;
}

function OutputChart({ name, columns }: OutputStatus): JSX.Element {
  const numbers = columns.filter(isNumeric);
  const measures = [
    { text: 'rows', sql: 'count(*)' },
    ...numbers.map((column) => ({ text: `mean of ${column.name}`, sql: `avg(${quoted(column.name)})` })),
  ];
  // At first it shows a measurement rather than an id, over time or else by a name.
  const telling = [
    numbers.findIndex((column) => column.name === 'score'),
    numbers.findIndex(({ type }) => !type.includes('int')),
    numbers.length - 1,
  ];
  const natural = [columns.findIndex(isTime), columns.findIndex(({ type }) => type === 'string'), 0];
  const [measure, setMeasure] = useState(1 + (telling.find((at) => at >= 0) ?? -1));
  const [x, setX] = useState(natural.find((at) => at >= 0)!);
  const answer = useQuery(chartQuery(name, columns[x], measures[measure]));
  const choices = (
    <>
      <Choice label="Show" options={measures.map(({ text }) => text)} value={measure} onChange={setMeasure} />
      <Choice label="by" options={columns.map((column) => column.name)} value={x} onChange={setX} />
    </>
  );
  return (
    <Card title="Chart" aside={choices}>
      <Await of={answer}>
        {(result) => (
          <ResultChart result={result} kind={isScale(result.columns[0]) ? 'line' : 'bar'} label={name} />
        )}
      </Await>
    </Card>
  );
}

function OutputRows({ name }: OutputStatus): JSX.Element {
  const [order, setOrder] = useState<Order | undefined>(undefined);
  const sorting = order && `ORDER BY ${quoted(order.column)}${order.descending ? ' DESC' : ''}`;
  const query = [`SELECT * FROM ${quoted(name)}`, sorting, `LIMIT ${ROWS_SHOWN}`].filter(Boolean).join('\n');
  const answer = useQuery(order ? query : latestRows(name));
  return (
    <Card
      title={order ? `Rows by ${order.column}` : 'Latest rows'}
      aside={<a href={linkTo('sql', query)}>Open in SQL</a>}
    >
      <Await of={answer}>
        {(result) => <Table result={result} label={name} order={order} onOrder={setOrder} />}
      </Await>
    </Card>
  );
}

export function Outputs({ status, name }: { status: JobStatus; name?: string }): JSX.Element {
  const outputs = status.outputs.filter((output) => output.name !== 'rejected');
  const output = outputs.find((own) => own.name === name) ?? outputs.at(0);
  if (!output) return <Empty title="No outputs yet">They appear once the job has started.</Empty>;
  const facts = [
    `${plural(output.written, 'row')} written`,
    output.updating ? `updating${output.key?.length ? ` by ${output.key.join(', ')}` : ''}` : 'appending',
    output.sink ? `to ${output.sink}` : 'no sink',
  ];
  const key = JSON.stringify([output.name, output.columns]);
  return (
    <>
      <div class="subject">
        <Chips view="outputs" names={outputs.map((own) => own.name)} current={output.name} />
        <p>{facts.join(' · ')}</p>
      </div>
      <div key={key} class="stack">
        <OutputChart {...output} />
        <OutputRows {...output} />
      </div>
    </>
  );
}
