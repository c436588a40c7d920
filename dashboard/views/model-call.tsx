import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call, type Column, type Explanation, isTime } from '../api.js';
import { Bars } from '../parts/bars.js';
import { Card, Problem } from '../parts/card.js';
import type { Loaded } from '../polling.js';
import { cellText } from '../text.js';

type Answer = Partial<Explanation> & Record<string, unknown>;

/** What is typed counts as JSON, unless its column holds text. The server says so if that does not fit. */
function valueOf(text: string, column: Column): unknown {
  if (text === '') return null;
  if (column.type === 'string' || isTime(column)) return text;
  try {
    return JSON.parse(text.replace(/^(-?)\./, '$10.'));
  } catch {
    return text;
  }
}

function Prediction({ answer: { intercept, contributions, ...columns } }: { answer: Answer }): JSX.Element {
  const bars = contributions
    ?.slice(0, 20)
    .map(({ feature, contribution }) => ({ label: feature, value: contribution }));
  return (
    <div class="stack" role="status">
      <p class="answer">
        {Object.entries(columns).map(([name, value]) => (
          <span key={name}>
            {name} <b>{cellText(value, '')}</b>
          </span>
        ))}
      </p>
      {bars && <Bars bars={[...bars, { label: 'intercept', value: intercept! }]} signed />}
    </div>
  );
}

/** A form that scores one row. */
export function ModelCall({ path, inputs }: { path: string; inputs: readonly Column[] }): JSX.Element {
  const [{ data, error }, setOutcome] = useState<Loaded<Answer>>({});
  const submit = (event: Event): void => {
    event.preventDefault();
    const typed = [...(event.target as HTMLElement).getElementsByTagName('input')];
    const row = Object.fromEntries(inputs.map((column, c) => [column.name, valueOf(typed[c].value, column)]));
    call<Answer>(path, JSON.stringify(row)).then(
      (answer) => setOutcome({ data: answer }),
      (refusal: Loaded<Answer>['error']) => setOutcome({ error: refusal }),
    );
  };
  return (
    <Card title="Try a row" aside={<code>POST /{path}</code>}>
      <form class="stack" onSubmit={submit}>
        <div class="fields">
          {inputs.map(({ name, type }) => (
            <label key={name}>
              <span>{name}</span>
              <input placeholder={type} autocomplete="off" autocapitalize="off" />
            </label>
          ))}
        </div>
        <p class="actions">
          <button class="primary">Predict</button>
          <span class="caption">An empty field is null.</span>
        </p>
        {error ? <Problem message={error.message} /> : data && <Prediction answer={data} />}
      </form>
    </Card>
  );
}
