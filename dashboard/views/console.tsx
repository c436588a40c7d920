import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, type JobStatus, quoted, type Result, sql } from '../api.js';
import { Card, Empty, Problem } from '../parts/card.js';
import { Table } from '../parts/table.js';
import { duration, plural } from '../text.js';

const DRAFT = 'freshet-query';
const MOST_ROWS = 1000;

type Outcome = { result: Result; took: number } | { error: ApiError };

const browse = (table: string): string => `SELECT * FROM ${quoted(table)} LIMIT 100`;

function Answer({ outcome }: { outcome?: Outcome }): JSX.Element {
  if (!outcome)
    return <Empty title="No query has run">Each output is a table of its latest committed rows.</Empty>;
  if ('error' in outcome) return <Problem message={outcome.error.message} />;
  return <Table result={outcome.result} label="Result" exact />;
}

/** `given` comes from a link, so it is shown and not run. */
export function Console({ status, given }: { status: JobStatus; given?: string }): JSX.Element {
  const [query, setQuery] = useState(
    given ?? sessionStorage.getItem(DRAFT) ?? browse(status.outputs.at(0)?.name ?? 'rejected'),
  );
  const [outcome, setOutcome] = useState<Outcome | undefined>(undefined);
  const [isBusy, setBusy] = useState(false);
  const request = useRef<AbortController | undefined>(undefined);
  useEffect(() => sessionStorage.setItem(DRAFT, query), [query]);
  useEffect(() => () => request.current?.abort(), []);

  const run = async (text: string): Promise<void> => {
    request.current?.abort();
    const { signal } = (request.current = new AbortController());
    const began = performance.now();
    setQuery(text);
    setBusy(true);
    const answer = await sql(text, MOST_ROWS, signal).then(
      (result) => ({ result, took: performance.now() - began }),
      (error: ApiError) => ({ error }),
    );
    if (signal.aborted) return;
    setOutcome(answer);
    setBusy(false);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    void run((event.target as HTMLTextAreaElement).value);
  };
  const facts =
    outcome &&
    'result' in outcome &&
    `${outcome.result.truncated ? 'The first ' : ''}${plural(outcome.result.rows.length, 'row')}, in ${duration(outcome.took)}`;
  return (
    <div class="split console">
      <div class="stack">
        <Card title="Query" aside="Read-only">
          <textarea
            aria-label="SQL"
            rows={7}
            spellcheck={false}
            autocapitalize="off"
            value={query}
            onInput={(event) => setQuery(event.currentTarget.value)}
            onKeyDown={onKeyDown}
          />
          <p class="actions">
            <button class="primary" onClick={() => void run(query)}>
              Run
            </button>
            <span class="caption">or Ctrl + Enter</span>
          </p>
        </Card>
        <Card title="Result" aside={<span role="status">{isBusy ? 'Running…' : facts}</span>}>
          <Answer outcome={outcome} />
        </Card>
      </div>
      <Card title="Tables">
        {status.outputs.map(({ name, columns }) => (
          <div key={name} class="schema">
            <button onClick={() => void run(browse(name))}>{name}</button>
            {columns.map((column) => (
              <span key={column.name} class="pair">
                {column.name} <small>{column.type}</small>
              </span>
            ))}
          </div>
        ))}
      </Card>
    </div>
  );
}
