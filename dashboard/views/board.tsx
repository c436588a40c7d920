import type { JSX } from 'preact';
import { type ApiError, type PanelSpec, type Result, sql } from '../api.js';
import { Await, Card, Problem, Tile } from '../parts/card.js';
import { ResultChart } from '../parts/result-chart.js';
import { Table } from '../parts/table.js';
import { type Loaded, useLive } from '../polling.js';
import { linkTo } from '../route.js';
import { cellText, figure, NOTHING } from '../text.js';

type Answered = PanelSpec & { answer: Loaded<Result> };

const MOST_ROWS = { number: 1, table: 200, line: 2000, bar: 2000 };

/** The panels are asked for in one round and shown together, so that they tell of nearly the same moment. */
async function answersTo(panels: readonly PanelSpec[]): Promise<Loaded<Result>[]> {
  const answers: Loaded<Result>[] = [];
  for (const { query, kind } of panels) {
    try {
      answers.push({ data: await sql(query, MOST_ROWS[kind]) });
    } catch (error) {
      if ((error as ApiError).isPassing) throw error;
      answers.push({ error: error as ApiError });
    }
  }
  return answers;
}

/** The first value of the first row. The others stand below it, each before the name of its column. */
function NumberPanel({ title, answer: { data, error } }: Answered): JSX.Element {
  const [first, ...others] = (data?.rows[0] ?? []).map((value, c) =>
    value === null
      ? NOTHING
      : typeof value === 'number'
        ? figure(value)
        : cellText(value, data!.columns[c].type),
  );
  return (
    <Tile title={title} value={first ?? NOTHING}>
      {error ? (
        <Problem message={error.message} />
      ) : (
        others.map((text, c) => `${text} ${data!.columns[c + 1].name}`).join(' · ')
      )}
    </Tile>
  );
}

function Panel({ title, kind, query, answer }: Answered): JSX.Element {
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
  const { data } = useLive(() => answersTo(panels), JSON.stringify(panels));
  const answered = panels.map((panel, at) => ({ ...panel, answer: data?.[at] ?? {} }));
  return (
    <>
      <div class="tiles">
        {answered.map((panel, at) => panel.kind === 'number' && <NumberPanel key={at} {...panel} />)}
      </div>
      <div class="pairs">
        {answered.map((panel, at) => panel.kind !== 'number' && <Panel key={at} {...panel} />)}
      </div>
    </>
  );
}
