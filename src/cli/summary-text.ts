import type { ModelReport, Summary } from '../index.js';

export function whole(number: number): string {
  return Math.round(number).toLocaleString('en-US');
}

export function total(counts: Readonly<Record<string, number>>): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

const FIGURES = { auc: 'ROC AUC', logLoss: 'log loss', accuracy: 'accuracy' } as const;

function modelText(name: string, report: ModelReport): string[] {
  const counts = (['scored', 'learned', 'unlabelled', 'unmatched'] as const).map(
    (count) => `${whole(report[count])} ${count}`,
  );
  const cell = (figure: number | null | undefined): string => (figure?.toFixed(4) ?? '-').padStart(10);
  const rows = Object.entries(FIGURES).map(
    ([key, label]) =>
      `  ${label.padEnd(8)}${cell(report[key as keyof typeof FIGURES])}${cell(report.baseline[key])}`,
  );
  return [
    `model ${name}: ${counts.join(', ')}`,
    `${'model'.padStart(20)}${'baseline'.padStart(10)}`,
    ...rows,
  ];
}

export function summaryText({ seconds, read, rejected, written, models }: Summary): string {
  const listed = (counts: Record<string, number>): string =>
    Object.entries(counts)
      .map(([name, count]) => `${name} ${whole(count)}`)
      .join(', ') || 'nothing';
  const refused = Object.fromEntries(Object.entries(rejected).filter(([, count]) => count > 0));
  return [
    `read      ${listed(read)}, in ${seconds.toFixed(1)} s (${whole(total(read) / seconds)} rows/s)`,
    `rejected  ${listed(refused)}`,
    `written   ${listed(written)}`,
    ...Object.entries(models).flatMap(([name, report]) => modelText(name, report)),
  ].join('\n');
}
