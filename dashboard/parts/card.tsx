import type { ComponentChildren, JSX } from 'preact';
import type { Loaded } from '../polling.js';
import { linkTo } from '../route.js';

interface CardProps {
  title: string;
  /** Stands opposite the title. */
  aside?: ComponentChildren;
  children: ComponentChildren;
}

export function Card({ title, aside, children }: CardProps): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside && <div class="aside">{aside}</div>}
      </header>
      {children}
    </section>
  );
}

export function Tile(props: { title: string; value: string; children?: ComponentChildren }): JSX.Element {
  return (
    <section class="card tile" aria-label={props.title}>
      <h2>{props.title}</h2>
      <p class="value">{props.value}</p>
      <div class="caption">{props.children}</div>
    </section>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): JSX.Element {
  return (
    <div class="empty">
      <b>{title}</b>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Problem({ message }: { message: string }): JSX.Element {
  return (
    <pre class="problem" role="alert">
      {message}
    </pre>
  );
}

/** Shows an answer once it has come. Only an error that will not pass takes the place of an earlier answer. */
export function Await<T>(props: { of: Loaded<T>; children(data: T): ComponentChildren }): JSX.Element {
  const { data, error } = props.of;
  if (error && !error.isPassing) return <Problem message={error.message} />;
  return data === undefined ? <Empty title="Loading…">{error?.message}</Empty> : <>{props.children(data)}</>;
}

/** Links to the things of a view, such as its outputs. */
export function Chips(props: { view: string; names: readonly string[]; current: string }): JSX.Element {
  return (
    <nav class="chips" aria-label={`The job's ${props.view}`}>
      {props.names.map((name) => (
        <a key={name} href={linkTo(props.view, name)} aria-current={name === props.current || undefined}>
          {name}
        </a>
      ))}
    </nav>
  );
}

interface ChoiceProps {
  label: string;
  /** Each is known by its place. */
  options: readonly string[];
  value: number;
  onChange(value: number): void;
}

export function Choice({ label, options, value, onChange }: ChoiceProps): JSX.Element {
  return (
    <label class="choice">
      <span>{label}</span>
      <select
        aria-label={label}
        value={value}
        onChange={(event) => onChange(Number(event.currentTarget.value))}
      >
        {options.map((text, at) => (
          <option key={at} value={at}>
            {text}
          </option>
        ))}
      </select>
    </label>
  );
}
