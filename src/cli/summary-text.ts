import type { Figures } from '../core/learner.js';
import type { ModelReport, Summary } from '../index.js';
import type { Tuning } from '../runtime/models/tune.js';

export function whole(number: number): string {
  return Math.round(number).toLocaleString('en-US');
}

export function total(counts: Readonly<Record<string, number>>): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

const FIGURES: Record<keyof Figures, string> = {
  auc: 'ROC AUC',
  logLoss: 'log loss',
  accuracy: 'accuracy',
  mae: 'MAE',
  rmse: 'RMSE',
  distance: 'distance',
  quantileLoss: 'quantile loss',
  coverage: 'coverage',
  anomalyRate: 'anomaly rate',
};

const figureNames = (figures: Figures): (keyof Figures)[] =>
  (Object.keys(FIGURES) as (keyof Figures)[]).filter((name) => name in figures);

function figureText(figure: number | null | undefined): string {
  return figure === null || figure === undefined
    ? '-'
    : Math.abs(figure) < 1e6
      ? figure.toFixed(4)
      : figure.toExponential(3);
}

/** The first column is set to the left, and the others to the right. */
function aligned(rows: readonly (readonly string[])[]): string[] {
  const widths = rows[0].map((_, c) => Math.max(...rows.map((row) => row[c].length)));
  return rows.map(
    (row) =>
      `  ${row.map((cell, c) => (c === 0 ? cell.padEnd(widths[c]) : cell.padStart(widths[c]))).join('  ')}`,
  );
}

function modelText(name: string, report: ModelReport): string[] {
  const counts = (['scored', 'learned', 'unlabelled', 'unmatched'] as const).map(
    (count) => `${whole(report[count])} ${count}`,
  );
  const notes = [
    report.drifts > 0 && `${whole(report.drifts)} drifts`,
    report.serving && `${report.serving} serves`,
  ].filter(Boolean);
  const columns = Object.entries({ model: report, baseline: report.baseline, ...report.candidates }).filter(
    ([, figures]) => figureNames(figures).length > 0,
  );
  return [
    `model ${name}: ${[counts.join(', '), ...notes].join('; ')}`,
    ...aligned([
      ['', ...columns.map(([heading]) => heading)],
      ...figureNames(report).map((figure) => [
        FIGURES[figure],
        ...columns.map(([, figures]) => figureText(figures[figure])),
      ]),
    ]),
  ];
}

export function rankingText({ model, metric, passes, ranking }: Tuning): string {
  const [names, figures] = [Object.keys(ranking[0].params), figureNames(ranking[0])];
  return [
    `model ${model}: ${ranking.length} candidates in ${passes} ${passes === 1 ? 'replay' : 'replays'}, ranked by ${FIGURES[metric]}`,
    ...aligned([
      ['#', ...names, ...figures.map((figure) => FIGURES[figure])],
      ...ranking.map((entry, at) => [
        `${at + 1}`,
        ...names.map((name) => String(entry.params[name])),
        ...figures.map((figure) => figureText(entry[figure])),
      ]),
    ]),
  ].join('\n');
}

export function summaryText({
  seconds,
  read,
  rejected,
  droppedFields = {},
  written,
  models,
}: Summary): string {
  const listed = (counts: Record<string, number>): string =>
    Object.entries(counts)
      .map(([name, count]) => `${name} ${whole(count)}`)
      .join(', ') || 'nothing';
  const refused = Object.fromEntries(Object.entries(rejected).filter(([, count]) => count > 0));
  return [
    `read      ${listed(read)}, in ${seconds.toFixed(1)} s (${whole(total(read) / seconds)} rows/s)`,
    `rejected  ${listed(refused)}`,
    ...Object.entries(droppedFields).map(
      ([name, counts]) => `dropped   fields of ${name}: ${listed(counts)}`,
    ),
    `written   ${listed(written)}`,
    ...Object.entries(models).flatMap(([name, report]) => modelText(name, report)),
  ].join('\n');
}
