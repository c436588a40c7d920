import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Figures, ModelEvent, ModelDetail, TrackRecord } from '../api.js';
import { Bars } from '../parts/bars.js';
import { Card, Choice, Empty, Tile } from '../parts/card.js';
import { Chart, type Series } from '../parts/chart.js';
import { listing, Table } from '../parts/table.js';
import { figure, moment, whole } from '../text.js';

const FIGURES: Record<keyof Figures, string> = {
  auc: 'ROC AUC',
  logLoss: 'Log loss',
  accuracy: 'Accuracy',
  mae: 'MAE',
  rmse: 'RMSE',
  distance: 'Distance to centre',
  quantileLoss: 'Quantile loss',
  coverage: 'Coverage',
  anomalyRate: 'Anomaly rate',
};
const MARK_COLOURS: Record<ModelEvent['event'], string> = {
  drift: 'bad',
  'feature drift': 'warn',
  promotion: 'good',
};
const DIAGONAL: Series['points'] = [
  [0, 0],
  [1, 1],
];

const figuresIn = (figures: Figures): (keyof Figures)[] =>
  (Object.keys(FIGURES) as (keyof Figures)[]).filter((name) => name in figures);

/** The served answers are some candidate's, so their line would only hide that one. */
function compared({ records, report }: ModelDetail): TrackRecord[] {
  const isCovered = Object.hasOwn(report.candidates ?? {}, report.serving ?? '');
  return records.slice(isCovered ? 1 : 0);
}

function History(model: ModelDetail): JSX.Element {
  const names = figuresIn(model.report);
  const [chosen, setChosen] = useState(0);
  const name = names[chosen];
  const { windows } = model.records[0];
  const isTimed = windows.every(({ time }, at) => time !== null && time !== windows[at - 1]?.time);
  const placeOf = ({ time, version }: { time: number | null; version: number }): number =>
    isTimed ? time! : version;
  const series = compared(model).map((record): Series => ({
    label: record.model,
    isReference: record.model === 'baseline',
    points: record.windows.map((window) => [placeOf(window), window[name] ?? null]),
  }));
  const flags = model.marks.map((mark) => ({
    x: placeOf(mark),
    label: mark.event,
    colour: MARK_COLOURS[mark.event],
  }));
  const choice = names.length > 1 && (
    <Choice label="Metric" options={names.map((own) => FIGURES[own])} value={chosen} onChange={setChosen} />
  );
  return (
    <Card title={`${FIGURES[name]} over time`} aside={choice}>
      <Chart
        {...{ series, flags }}
        label={FIGURES[name]}
        x={isTimed ? 'time' : 'number'}
        xLabel={isTimed ? 'end of window' : 'labels learned'}
        height={260}
      />
    </Card>
  );
}

function Curves(model: ModelDetail): JSX.Element {
  const roc = compared(model).map(({ model: label, roc: points }) => ({
    label,
    // A chart has one y for each x, so the upright parts of a curve lean by a hair.
    points: points.map(([x, y]) => [x + 1e-9 * (y - 1), y] as const),
    isReference: label === 'baseline',
  }));
  const points = model.calibration.map(({ score, rate }) => [score, rate] as const);
  const calibration = [
    { label: 'share that were positive', points },
    { label: 'perfect', points: points.length > 0 ? DIAGONAL : [], isReference: true },
  ];
  return (
    <>
      <Card title="ROC curve" aside="true positive rate, since the start">
        <Chart label="ROC" series={roc} x="share" xLabel="false positive rate" height={260} />
      </Card>
      <Card title="Calibration" aside="by tenths of the score">
        <Chart label="calibration" series={calibration} x="share" xLabel="score" height={260} />
      </Card>
    </>
  );
}

function Shape({ weights, clusters }: ModelDetail): JSX.Element | null {
  if (clusters) {
    const { features, centers } = clusters;
    const rows = features.map((name, at) => [name, ...centers.map((centre) => figure(centre[at]))]);
    const headings = ['Feature', ...centers.map((_, at) => `Cluster ${at}`)];
    return (
      <Card title="Cluster centres">
        {centers.length > 0 ? (
          <Table label="Cluster centres" result={listing(headings, centers.length, rows)} />
        ) : (
          <Empty title="The centres are not seeded yet" />
        )}
      </Card>
    );
  }
  if (!weights) return null;
  const bars = weights.map((entry) => ({
    label: entry.class === undefined ? entry.feature : `${entry.feature} → ${entry.class}`,
    value: entry.weight,
  }));
  return (
    <Card title="Largest weights">
      {bars.length > 0 ? <Bars bars={bars} signed /> : <Empty title="Nothing has been learned yet" />}
    </Card>
  );
}

function Standings({ report, marks }: ModelDetail): JSX.Element {
  const names = figuresIn(report);
  const entrants = [...Object.entries(report.candidates ?? {}), ['baseline', report.baseline] as const];
  const rows = entrants.map(([name, figures]) => [
    name === report.serving ? `${name} (serves)` : name,
    ...names.map((own) => figure(figures[own])),
  ]);
  const events = marks
    .toReversed()
    .map(({ time, event, subject, detector, version }) => [
      moment(time),
      detector ? `${event} (${detector})` : event,
      subject,
      whole(version),
    ]);
  return (
    <div class="stack events">
      {report.candidates && (
        <Card title="Candidates" aside="since the start">
          <Table
            label="Candidates"
            result={listing(['Model', ...names.map((own) => FIGURES[own])], names.length, rows)}
          />
        </Card>
      )}
      <Card title="Drift and promotions">
        {events.length > 0 ? (
          <Table label="Events" result={listing(['Time', 'Event', 'Of', 'Version'], 1, events)} />
        ) : (
          <Empty title="None so far" />
        )}
      </Card>
    </div>
  );
}

/** How a model of a `learn` step is doing. */
export function ModelLearning(model: ModelDetail): JSX.Element {
  const { report } = model;
  return (
    <>
      <div class="tiles">
        {figuresIn(report).map((name) => (
          <Tile key={name} title={FIGURES[name]} value={figure(report[name])}>
            {name in report.baseline && `baseline ${figure(report.baseline[name])}`}
          </Tile>
        ))}
        <Tile title="Rows scored" value={whole(report.scored)}>
          {whole(report.unlabelled)} got no label
        </Tile>
        <Tile title="Labels learned" value={whole(report.learned)}>
          {whole(report.unmatched)} found no row
        </Tile>
      </div>
      <History {...model} />
      <div class="pairs">
        {model.task === 'binary' && <Curves {...model} />}
        <Shape {...model} />
        <Standings {...model} />
      </div>
    </>
  );
}
