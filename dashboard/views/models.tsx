import type { JSX } from 'preact';
import { call, type Column, type ModelDetail } from '../api.js';
import { Await, Chips, Empty } from '../parts/card.js';
import { useLive } from '../polling.js';
import { ModelCall } from './model-call.js';
import { ModelLearning } from './model-learning.js';

type Described = { inputs: Column[] | null } & (({ kind: 'online' } & ModelDetail) | { kind: 'saved' });

const TASKS = {
  binary: 'two classes',
  multiclass: 'many classes',
  regression: 'regression',
  clustering: 'clusters',
  anomaly: 'anomalies',
};

function summaryOf(model: Described): string {
  if (model.kind === 'saved') return 'a saved model, which does not learn in this job';
  const { task, by, report } = model;
  const facts = [
    TASKS[task],
    by.length > 0 && `one for each ${by.join(', ')}`,
    report.serving && `${report.serving} serves`,
  ];
  return facts.filter(Boolean).join(' · ');
}

function Model({ name, names }: { name: string; names: readonly string[] }): JSX.Element {
  const path = `models/${encodeURIComponent(name)}`;
  const answer = useLive(() => call<Described>(path), path, 2000);
  return (
    <>
      <div class="subject">
        <Chips view="models" names={names} current={name} />
        <p>{answer.data && summaryOf(answer.data)}</p>
      </div>
      <Await of={answer}>
        {(model) => (
          <>
            {model.kind === 'online' && <ModelLearning {...model} />}
            {model.inputs && <ModelCall path={`${path}/predict`} inputs={model.inputs} />}
          </>
        )}
      </Await>
    </>
  );
}

export function Models({ name }: { name?: string }): JSX.Element {
  const answer = useLive(() => call<{ name: string }[]>('models'), 'models', 10_000);
  const names = answer.data?.map((model) => model.name) ?? [];
  const chosen = names.find((own) => own === name) ?? names.at(0);
  return (
    <Await of={answer}>
      {() =>
        chosen === undefined ? (
          <Empty title="No models">Those that a topology loads, or teaches with learn, appear here.</Empty>
        ) : (
          <Model key={chosen} name={chosen} names={names} />
        )
      }
    </Await>
  );
}
