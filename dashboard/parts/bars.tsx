import type { JSX } from 'preact';
import { figure } from '../text.js';
import { seriesColour } from '../theme.js';

export interface Bar {
  label: string;
  value: number | null;
}

/** Named values as bars from a common zero. With `signed`, those above zero and those below have their own colours. */
export function Bars({ bars, signed }: { bars: readonly Bar[]; signed?: boolean }): JSX.Element {
  const values = bars.map(({ value }) => value ?? 0);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const share = (length: number): string => `${(100 * length) / (high - low || 1)}%`;
  return (
    <ol class="bars">
      {bars.map(({ label, value }, at) => (
        <li key={at}>
          <span title={label}>{label}</span>
          <span class="track">
            <i
              style={{
                marginLeft: share(Math.min(0, values[at]) - low),
                width: share(Math.abs(values[at])),
                background: `var(--${seriesColour(signed && values[at] > 0 ? 1 : 0)})`,
              }}
            />
          </span>
          <span class="number">{figure(value)}</span>
        </li>
      ))}
    </ol>
  );
}
