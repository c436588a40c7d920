import type { JSX } from 'preact';
import { useContext, useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { compact, figure, moment } from '../text.js';
import { colourOf, seriesColour, Theme } from '../theme.js';
import { Empty } from './card.js';

export interface Series {
  label: string;
  /** In any order. */
  points: readonly (readonly [x: number, y: number | null])[];
  /** A yardstick, which is drawn grey and dashed. */
  isReference?: boolean;
}

/** An upright line at some x. Those of one label share a colour. */
export interface Flag {
  x: number;
  label: string;
  colour: string;
}

interface Props {
  label: string;
  series: readonly Series[];
  /** Times in milliseconds; numbers; shares, on both axes; or the names of the places 0, 1, 2... */
  x: 'time' | 'number' | 'share' | readonly string[];
  xLabel?: string;
  bars?: boolean;
  flags?: readonly Flag[];
  fromZero?: boolean;
  height?: number;
  format?(value: number | null): string;
}

const FONT = `11px ${getComputedStyle(document.documentElement).fontFamily}`;
const DAY = 86_400_000;
/** For ticks this far apart: their text, and their second line when the year, month, day... turns. */
const TIME_TICKS = [
  [365 * DAY, '{YYYY}', null, null, null, null, null, null, 1],
  [28 * DAY, '{MMM}', '\n{YYYY}', null, null, null, null, null, 1],
  [DAY, '{MMM} {D}', '\n{YYYY}', null, null, null, null, null, 1],
  [60_000, '{HH}:{mm}', '\n{MMM} {D}', null, '\n{MMM} {D}', null, null, null, 1],
  [1000, '{HH}:{mm}:{ss}', null, null, null, null, null, null, 1],
  [1, '{ss}.{fff}', null, null, null, null, null, null, 1],
];

const coloursOf = (series: readonly Series[]): string[] =>
  series.map(({ isReference }, at) =>
    isReference ? 'reference' : seriesColour(series.slice(0, at).filter((own) => !own.isReference).length),
  );

/** Puts the series on one axis. Where a series has no point its line goes on; where it has a null, it breaks. */
function aligned(series: readonly Series[]): uPlot.AlignedData {
  const xs = [...new Set(series.flatMap(({ points }) => points.map(([x]) => x)))].sort((a, b) => a - b);
  const ys = series.map(({ points }) => new Map(points)).map((own) => xs.map((x) => own.get(x)));
  return [xs, ...ys];
}

/** The bars of the series at `at`, beside those of the others. */
function barsOf(at: number, count: number): uPlot.Series.PathBuilder {
  const width = 0.72 / count;
  const x0 = (plot: uPlot): number[] => Array.from(plot.data[0], (x) => x - 0.36 + at * width);
  const disp = { x0: { unit: 1, values: x0 }, size: { unit: 1, values: () => [width] } };
  return uPlot.paths.bars!({ radius: 0.15, disp });
}

function drawFlags({ ctx, bbox, valToPos }: uPlot, flags: readonly Flag[]): void {
  const unit = devicePixelRatio;
  ctx.save();
  for (const { x, colour } of flags) {
    const left = valToPos(x, 'x', true);
    if (left < bbox.left || left > bbox.left + bbox.width) continue;
    ctx.fillStyle = colourOf(colour);
    ctx.globalAlpha = 0.2;
    ctx.fillRect(left - unit / 2, bbox.top, unit, bbox.height);
    ctx.globalAlpha = 1;
    ctx.fill(new Path2D(`M${left - 4 * unit} ${bbox.top - 6 * unit}h${8 * unit}L${left} ${bbox.top}z`));
  }
  ctx.restore();
}

/** `now` gives the latest props, since a plot outlives those that it was made with. */
function optionsOf(
  now: () => Props,
  onPoint: (at: number | undefined) => void,
): Omit<uPlot.Options, 'width'> {
  const { series, x, bars, fromZero, height = 220, format } = now();
  const colours = coloursOf(series).map(colourOf);
  const axis = { stroke: colourOf('muted'), font: FONT, ticks: { show: false }, gap: 6 };
  const grid = { stroke: colourOf('line'), width: 1 };
  const tickText = (value: number): string => (Math.abs(value) >= 10_000 ? compact(value) : figure(value));
  const isNamed = typeof x !== 'string';
  const yRange: uPlot.Range.Function = (_, low, high) => {
    if (x === 'share') return [0, 1];
    if (!fromZero && !bars) return uPlot.rangeNum(low, high, 0.1, true);
    return [Math.min(0, 1.08 * low), Math.max(0, 1.08 * high) || Number(!(low < 0))];
  };
  const xTicks = (_: uPlot, ticks: number[]): string[] =>
    ticks.map((tick) => (isNamed ? ((now().x[tick] ?? '') as string).slice(0, 16) : tickText(tick)));
  return {
    height,
    ms: 1,
    tzDate: (millis) => uPlot.tzDate(new Date(millis), 'Etc/UTC'),
    padding: [10, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      x: {
        time: x === 'time',
        range: (_, low, high) => {
          const margin = isNamed ? 0.5 : low < high ? 0 : x === 'time' ? 5000 : 1;
          return x === 'share' ? [0, 1] : [low - margin, high + margin];
        },
      },
      y: { range: yRange },
    },
    axes: [
      {
        ...axis,
        size: x === 'time' ? 36 : 26,
        grid: { ...grid, show: x === 'share' },
        space: () =>
          isNamed ? 12 + 7 * Math.min(16, Math.max(...[...now().x].map(({ length }) => length))) : 72,
        values: x === 'time' ? TIME_TICKS : xTicks,
        ...(isNamed && { incrs: [1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000] }),
      },
      {
        ...axis,
        grid,
        space: 26,
        size: (_, texts) => 14 + 6.5 * Math.max(3, ...(texts ?? []).map(({ length }) => length)),
        values: (_, ticks) => ticks.map((tick) => (format ?? tickText)(tick)),
      },
    ],
    series: [
      {},
      ...series.map(({ isReference }, at): uPlot.Series => {
        if (bars)
          return { fill: colours[at], width: 0, paths: barsOf(at, series.length), points: { show: false } };
        return {
          stroke: colours[at],
          width: isReference ? 1.25 : 1.75,
          dash: isReference ? [5, 5] : undefined,
          fill: series.length === 1 ? `${colours[at]}1c` : undefined,
          points: {
            show: () => !isReference && now().series[at].points.length < 13,
            fill: colours[at],
            size: 6,
          },
        };
      }),
    ],
    hooks: {
      setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)],
      drawAxes: [(plot) => drawFlags(plot, now().flags ?? [])],
    },
  };
}

function Plot(props: Props): JSX.Element {
  const { label, series, x, xLabel, flags = [], format = figure } = props;
  const [holder, plot, latest] = [useRef<HTMLDivElement>(null), useRef<uPlot | null>(null), useRef(props)];
  const [pointed, setPointed] = useState<number | undefined>(undefined);
  const data = aligned(series);
  latest.current = props;

  const look = [useContext(Theme), typeof x === 'string' && x, props.bars, series.map((own) => own.label)];
  useLayoutEffect(() => {
    const element = holder.current!;
    const options = optionsOf(() => latest.current, setPointed);
    const made = (plot.current = new uPlot({ ...options, width: element.clientWidth }, data, element));
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: options.height }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [JSON.stringify(look)]);
  useEffect(() => plot.current!.setData(data), [series]);

  const step = (event: KeyboardEvent): void => {
    const last = data[0].length - 1;
    const moves: Record<string, number> = { ArrowLeft: -1, ArrowRight: 1, Home: -last, End: last };
    if (!(event.key in moves)) return;
    event.preventDefault();
    const at = Math.max(0, Math.min(last, (pointed ?? last) + moves[event.key]));
    plot.current!.setCursor({ left: plot.current!.valToPos(data[0][at], 'x'), top: 1 });
  };
  const at = pointed !== undefined && pointed < data[0].length ? pointed : undefined;
  const placeText = (place: number): string =>
    x === 'time' ? moment(place) : typeof x === 'string' ? figure(place) : x[place];
  const key = (colour: string, kind = ''): JSX.Element => (
    <i class={kind} style={{ color: `var(--${colour})` }} />
  );
  return (
    <figure class="chart">
      <div
        ref={holder}
        role="img"
        aria-label={`Chart of ${label}. The arrow keys read its values.`}
        tabIndex={0}
        onKeyDown={step}
        onBlur={() => plot.current!.setCursor({ left: -10, top: -10 })}
      />
      <figcaption aria-live={at === undefined ? 'off' : 'polite'}>
        {coloursOf(series).map((colour, s) => (
          <span key={s}>
            {key(colour)}
            {series[s].label} {at !== undefined && <b>{format(data[s + 1][at] ?? null)}</b>}
          </span>
        ))}
        {[...new Map(flags.map((flag) => [flag.label, flag.colour]))].map(([text, colour]) => (
          <span key={text}>
            {key(colour, 'flag')}
            {text}
          </span>
        ))}
        <span class="place">
          {xLabel} {at !== undefined && <b>{placeText(data[0][at])}</b>}
        </span>
      </figcaption>
    </figure>
  );
}

export function Chart(props: Props): JSX.Element {
  const hasData = props.series.some(({ points }) => points.some(([, y]) => y !== null));
  return hasData ? <Plot {...props} /> : <Empty title="Nothing to draw yet" />;
}
