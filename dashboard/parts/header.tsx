import type { ComponentChildren, JSX } from 'preact';
import type { JobStatus } from '../api.js';
import { moment, percent } from '../text.js';

const ICONS = {
  pause: 'M7 4v12M13 4v12',
  play: 'M6 4l10 6-10 6z',
  moon: 'M16.5 12A7 7 0 0 1 8 3.5 7 7 0 1 0 16.5 12z',
  sun: 'M10 7a3 3 0 1 0 0 6 3 3 0 0 0 0-6M10 2v2M10 16v2M2 10h2M16 10h2M4.3 4.3l1.4 1.4M14.3 14.3l1.4 1.4M4.3 15.7l1.4-1.4M14.3 5.7l1.4-1.4',
};

function IconButton(props: { icon: keyof typeof ICONS; label: string; onClick(): void }): JSX.Element {
  return (
    <button class="icon" title={props.label} aria-label={props.label} onClick={props.onClick}>
      <svg viewBox="0 0 20 20" aria-hidden="true">
        <path d={ICONS[props.icon]} />
      </svg>
    </button>
  );
}

interface Props {
  status: JobStatus;
  isConnected: boolean;
  isPaused: boolean;
  theme: string;
  togglePause(): void;
  toggleTheme(): void;
  /** The links to the views. */
  children: ComponentChildren;
}

export function Header({ status, isConnected, isPaused, theme, ...rest }: Props): JSX.Element {
  const state = !isConnected ? 'disconnected' : isPaused ? 'paused' : status.state;
  const words = { running: status.mode === 'run' ? 'Live' : 'Replaying', paused: 'Page paused' };
  const watermarks = status.sources.flatMap(({ partitions }) =>
    partitions.flatMap(({ watermark, idle }) => (idle ? [] : (watermark ?? []))),
  );
  const fraction = status.mode === 'replay' && status.state === 'running' ? status.fraction : null;
  return (
    <header class="top">
      <div class="bar">
        <img src="assets/icon.svg" alt="Freshet" width="28" height="28" />
        <h1>{status.name}</h1>
        <span class={`state ${state}`}>
          <span class="capital">{words[state as keyof typeof words] ?? state}</span>
          {fraction !== null && ` ${percent(fraction)}`}
        </span>
        <span class="clock">
          {watermarks.length > 0 && (
            <>
              Event time <b>{moment(Math.min(...watermarks))}</b> UTC
            </>
          )}
        </span>
        <IconButton
          icon={isPaused ? 'play' : 'pause'}
          label={isPaused ? 'Resume this page' : 'Pause this page'}
          onClick={rest.togglePause}
        />
        <IconButton
          icon={theme === 'dark' ? 'sun' : 'moon'}
          label={theme === 'dark' ? 'Light theme' : 'Dark theme'}
          onClick={rest.toggleTheme}
        />
      </div>
      <nav aria-label="Views">{rest.children}</nav>
      {fraction !== null && <div class="progress" style={{ width: `${100 * fraction}%` }} />}
    </header>
  );
}
