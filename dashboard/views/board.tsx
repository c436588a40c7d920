import type { JSX } from 'preact';
import type { PanelSpec } from '../api.js';
import { Await, Card, Problem, Tile } from '../parts/card.js';
import { ResultChart } from '../parts/result-chart.js';
import { Table } from '../parts/table.js';
import { useQuery } from '../polling.js';
import { linkTo } from '../route.js';
import { cellText, figure, NOTHING } from '../text.js';

/** The first value of the first row. The others stand below it, each before the name of its column. */
function NumberPanel({ title, query }: PanelSpec): JSX.Element {
  const { data, error } = useQuery(query, 1);
  const [first, ...others] = (data?.rows[0] ?? []).map((value, c) =>
    value === null
      ? NOTHING
      : typeof value === 'number'
        ? figure(value)
        : cellText(value, data!.columns[c].type),
  );
  return (
    <Tile title={title} value={first ?? NOTHING}>
      {error && !error.isPassing ? (
        <Problem message={error.message} />
      ) : (
        others.map((text, c) => `${text} ${data!.columns[c + 1].name}`).join(' · ')
      )}
    </Tile>
  );
}

function Panel({ title, kind, query }: PanelSpec): JSX.Element {
  const answer = useQuery(query, kind === 'table' ? 200 : 2000);
  const aside = (
    <>
      {answer.data?.truncated && `The first ${answer.data.rows.length} rows`}
      <a href={linkTo('sql', query.trim())} aria-label={`The SQL of ${title}`}>
        SQL
      </a>
    </>
  );
  return (
    <Card title={title} aside={aside}>
      <Await of={answer}>
        {(result) =>
          kind === 'line' || kind === 'bar' ? (
            <ResultChart result={result} kind={kind} label={title} />
          ) : (
            <Table result={result} label={title} />
          )
        }
      </Await>
    </Card>
  );
}

/** The panels that the topology declares: its numbers in a row, and the others below. */
export function Board({ panels }: { panels: readonly PanelSpec[] }): JSX.Element {
  return (
    <>
      <div class="tiles">
        {panels.map((panel, at) => panel.kind === 'number' && <NumberPanel key={at} {...panel} />)}
      </div>
      <div class="pairs">
        {panels.map((panel, at) => panel.kind !== 'number' && <Panel key={at} {...panel} />)}
      </div>
    </>
  );
}
