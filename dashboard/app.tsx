import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, call, type JobStatus, type PanelSpec } from './api.js';
import { Empty } from './parts/card.js';
import { Header } from './parts/header.js';
import { Pace, useRepeated } from './polling.js';
import { linkTo, useRoute } from './route.js';
import { compact, sum } from './text.js';
import { Theme, useTheme } from './theme.js';
import { Board } from './views/board.js';
import { Cluster } from './views/cluster.js';
import { Console } from './views/console.js';
import { Models } from './views/models.js';
import { Outputs } from './views/outputs.js';
import { Rejected } from './views/rejected.js';
import { SignIn } from './views/sign-in.js';
import { Topology } from './views/topology.js';

interface Job {
  status: JobStatus;
  panels: PanelSpec[];
}

interface View {
  id: string;
  title: string;
  count?: number;
  show(subject: string | undefined): JSX.Element;
}

/** A job that takes longer than this to give its status counts as out of reach. */
const PATIENCE = 15_000;

function viewsOf({ status, panels }: Job): View[] {
  const { cluster } = status;
  const views: (View | false)[] = [
    panels.length > 0 && { id: 'board', title: 'Board', show: () => <Board panels={panels} /> },
    { id: 'topology', title: 'Topology', show: () => <Topology status={status} /> },
    { id: 'outputs', title: 'Outputs', show: (name) => <Outputs status={status} name={name} /> },
    { id: 'models', title: 'Models', show: (name) => <Models name={name} /> },
    {
      id: 'rejected',
      title: 'Rejected',
      count: sum(status.rejected.map(({ rows }) => rows)),
      show: () => <Rejected status={status} />,
    },
    { id: 'sql', title: 'SQL', show: (query) => <Console key={query} status={status} given={query} /> },
    !!cluster && { id: 'cluster', title: 'Cluster', show: () => <Cluster cluster={cluster} /> },
  ];
  return views.filter((view) => view !== false);
}

function Notice({ status, error }: { status: JobStatus; error?: ApiError }): JSX.Element | null {
  if (error)
    return (
      <p class="notice warn" role="alert">
        <b>Disconnected.</b> {error.message} This is what it last showed, and the page keeps trying.
      </p>
    );
  if (status.state === 'running') return null;
  const texts = {
    starting: 'The job is recovering its checkpoint, or waiting for a source.',
    finished: 'The replay has reached its end. These are its final results.',
    stopped: 'The job was stopped. These are the results of its last commit.',
    failed: status.error,
  };
  return (
    <p class={`notice ${status.state === 'failed' ? 'bad' : ''}`} role="status">
      <b class="capital">{status.state}.</b> {texts[status.state]}
    </p>
  );
}

export function App(): JSX.Element {
  const [theme, toggleTheme] = useTheme();
  const [attempt, setAttempt] = useState(0);
  const [isPaused, setPaused] = useState(false);
  const route = useRoute();
  const last = useRef<Job | undefined>(undefined);
  const load = async (): Promise<Job> => {
    const status = await call<JobStatus>('status', undefined, AbortSignal.timeout(PATIENCE));
    const known = last.current?.status.startedAt === status.startedAt ? last.current.panels : undefined;
    return (last.current = { status, panels: known ?? (await call('panels')) });
  };
  const { data: job, error } = useRepeated(load, [attempt, isPaused], () => (isPaused ? Infinity : 1000));
  const views = job ? viewsOf(job) : [];
  const view = views.find(({ id }) => id === route.view) ?? views.at(0);
  const title = [view?.title, job?.status.name, 'Freshet'].filter(Boolean).join(' · ');
  useEffect(() => void (document.title = title), [title]);

  if (error?.status === 401) return <SignIn refusal={error} onToken={() => setAttempt(attempt + 1)} />;
  if (!job || !view)
    return (
      <main class="alone">
        <Empty title={error ? 'Disconnected' : 'Connecting…'}>{error?.message}</Empty>
      </main>
    );
  const { status } = job;
  const live = !isPaused && !error && (status.state === 'running' || status.state === 'starting');
  return (
    <Theme.Provider value={theme}>
      <Header
        {...{ status, theme, toggleTheme, isPaused }}
        isConnected={!error}
        togglePause={() => setPaused(!isPaused)}
      >
        {views.map(({ id, title: text, count }) => (
          <a key={id} href={linkTo(id)} aria-current={id === view.id ? 'page' : undefined}>
            {text} {!!count && <span class="badge bad">{compact(count)}</span>}
          </a>
        ))}
      </Header>
      <main class={error ? 'stale' : ''} aria-label={view.title}>
        <Notice status={status} error={error} />
        <Pace.Provider value={{ live, epoch: `${status.startedAt} ${status.state}` }}>
          {view.show(route.subject)}
        </Pace.Provider>
      </main>
    </Theme.Provider>
  );
}
