import type { JSX } from 'preact';
import type { JobStatus, OutputStatus, StepStatus } from '../api.js';
import { linkTo } from '../route.js';
import { bytes, compact, moment, partitionName, plural } from '../text.js';
import { type Box, BOX_WIDTH, layOut } from './graph-layout.js';

interface Node extends Box {
  kind: string;
  content: JSX.Element;
}

const PHONE = matchMedia('(max-width: 680px)');
const [TITLE_HEIGHT, LINE_HEIGHT] = [36, 17];

function nodeOf(
  box: Omit<Node, 'height' | 'content'>,
  title: JSX.Element,
  lines: (string | JSX.Element)[],
): Node {
  const content = (
    <>
      <h3>{title}</h3>
      {lines.map((line, at) => (
        <p key={at} title={typeof line === 'string' ? line : undefined}>
          {line}
        </p>
      ))}
    </>
  );
  return { ...box, content, height: TITLE_HEIGHT + LINE_HEIGHT * lines.length };
}

const pair = (label: string, value: string, style = ''): JSX.Element => (
  <span class={`pair ${style}`} title={`${label} ${value}`}>
    {label} <b>{value}</b>
  </span>
);

function stepNode(step: StepStatus, isRunning: boolean): Node {
  const { id, kind, name, about, inputs, stateBytes, watermark, waitsFor } = step;
  const title = (
    <>
      <span title={name ?? about}>{name ?? about}</span>
      <small title={plural(step.rows, 'row')}>
        {isRunning ? `${compact(step.rowsPerSecond)}/s` : `${compact(step.rows)} rows`}
      </small>
    </>
  );
  const lines = [
    name !== null && kind !== 'source' && about,
    stateBytes !== null && pair('state', bytes(stateBytes)),
    watermark !== null && pair('watermark', moment(watermark)),
    isRunning && waitsFor && pair('waits for', partitionName(waitsFor.source, waitsFor.partition), 'waiting'),
  ];
  const box = { id: String(id), inputs: inputs.map(String), kind };
  return nodeOf(
    box,
    title,
    lines.filter((line) => line !== false && line !== null),
  );
}

function outputNode({ name, step, sink, written }: OutputStatus): Node {
  const title = (
    <>
      <a href={linkTo('outputs', name)}>{name}</a>
      <small>{compact(written)} rows</small>
    </>
  );
  return nodeOf({ id: `output ${name}`, inputs: [String(step)], kind: 'output' }, title, [sink ?? 'no sink']);
}

/** The steps of a job, from its sources down to its outputs. */
export function Graph({ status }: { status: JobStatus }): JSX.Element {
  const isRunning = status.state === 'running';
  const nodes = status.steps.flatMap((step) => [
    stepNode(step, isRunning),
    ...status.outputs.filter((output) => output.step === step.id).map(outputNode),
  ]);
  const { width, height, places, edges } = layOut(nodes, PHONE.matches);
  const flowing = status.steps
    .filter((step) => isRunning && step.rowsPerSecond > 0)
    .map(({ id }) => String(id));
  return (
    <div class="graph" tabIndex={0} role="group" aria-label="The steps of the job">
      <div style={{ width: `${width}px`, height: `${height}px` }}>
        <svg width={width} height={height} aria-hidden="true">
          {edges.map(({ from, path }, at) => (
            <path key={at} d={path} class={flowing.includes(from) ? 'flowing' : ''} />
          ))}
        </svg>
        <ol>
          {nodes.map(({ id, kind, content, height: own }) => {
            const { left, top } = places.get(id)!;
            const style = { left: `${left}px`, top: `${top}px`, width: `${BOX_WIDTH}px`, height: `${own}px` };
            return (
              <li key={id} class={kind} style={style}>
                {content}
              </li>
            );
          })}
        </ol>
      </div>
    </div>
  );
}
