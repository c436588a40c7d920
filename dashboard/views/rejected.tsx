import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type JobStatus, literal, type Result } from '../api.js';
import { Await, Card, Choice, Empty, Tile } from '../parts/card.js';
import { useQuery } from '../polling.js';
import { whole } from '../text.js';
import { latestRows } from './outputs.js';

const LONGEST_TEXT = 1000;

function bytesText(base64: string): string {
  return new TextDecoder().decode(Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)));
}

function Rejections({ result: { columns, rows } }: { result: Result }): JSX.Element {
  if (rows.length === 0)
    return (
      <Empty title="No rejected rows">
        A row that cannot be read, comes late or makes a step fail is shown here.
      </Empty>
    );
  return (
    <ol class="rejections">
      {rows.map((row, at) => {
        const named = Object.fromEntries(columns.map(({ name }, c) => [name, row[c] as string | null]));
        const { source, position, reason, step, detail, record, raw } = named;
        const contents = record ?? (raw && bytesText(raw));
        return (
          <li key={at}>
            <p>
              <span class="badge bad">{reason}</span> <b>{detail}</b>
            </p>
            <p class="caption">
              {[source, position, step !== source && `at ${step}`].filter(Boolean).join(' · ')}
            </p>
            {contents && (
              <pre>{contents.slice(0, LONGEST_TEXT) + (contents.length > LONGEST_TEXT ? '…' : '')}</pre>
            )}
          </li>
        );
      })}
    </ol>
  );
}

export function Rejected({ status }: { status: JobStatus }): JSX.Element {
  const [only, setOnly] = useState<string | undefined>(undefined);
  const reasons = [...new Set(status.rejected.map(({ reason }) => reason))];
  const answer = useQuery(latestRows('rejected', only && `reason = ${literal(only)}`));
  const filter = reasons.length > 1 && (
    <Choice
      label="Reason"
      options={['any', ...reasons]}
      value={reasons.indexOf(only!) + 1}
      onChange={(at) => setOnly(reasons[at - 1])}
    />
  );
  return (
    <>
      <div class="tiles">
        {status.rejected.map(({ source, reason, rows }) => (
          <Tile key={`${source} ${reason}`} title={reason} value={whole(rows)}>
            from {source}, in this run
          </Tile>
        ))}
      </div>
      <Card title="Latest rejected rows" aside={filter}>
        <Await of={answer}>{(result) => <Rejections result={result} />}</Await>
      </Card>
    </>
  );
}
