import { createContext } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import { type ApiError, type Result, sql } from './api.js';

/** `live` while data may change and the user wants to follow it. A new `epoch` has everything fetched once more. */
export const Pace = createContext({ live: true, epoch: '' });

export interface Loaded<T> {
  /** The last answer. It stays while the job is out of reach. */
  data?: T;
  error?: ApiError;
}

/** A view asks for one thing at a time, so that it never crowds out the job's other readers. */
let queue: Promise<unknown> = Promise.resolve();
/** A busy job answers slowly, and is then asked less often: it rests this many times as long as its answers take. */
const REST = 10;
const LONGEST_REST = 10_000;

function whenVisible(): Promise<unknown> {
  return new Promise((resolve) =>
    document.hidden ? document.addEventListener('visibilitychange', resolve, { once: true }) : resolve(0),
  );
}

/** Calls `load` whenever one of `keys` changes, and then again after each rest, until that is infinite. */
export function useRepeated<T>(
  load: () => Promise<T>,
  keys: readonly unknown[],
  rest: () => number,
): Loaded<T> {
  const [state, setState] = useState<Loaded<T>>({});
  useEffect(() => {
    let isOver = false;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const turn = async (): Promise<void> => {
      await whenVisible();
      if (isOver) return;
      const outcome: Loaded<T> = await load().then(
        (data) => ({ data }),
        (error: ApiError) => ({ error }),
      );
      if (isOver) return;
      setState(({ data }) => ({ data, ...outcome }));
      const wait = outcome.error?.isPassing ? 2000 : rest();
      if (wait < Infinity) timer = setTimeout(() => void turn(), wait);
    };
    void turn();
    return () => {
      isOver = true;
      clearTimeout(timer);
    };
  }, keys);
  return state;
}

/** Follows something of the job's, which `key` names. */
export function useLive<T>(load: () => Promise<T>, key: string, every = 1000): Loaded<T> {
  const { live, epoch } = useContext(Pace);
  // One slow answer, such as the first, which starts the SQL process, says little.
  let took = [0, 0];
  const inTurn = (): Promise<T> => {
    const done = queue.then(() => {
      const began = performance.now();
      return load().finally(() => (took = [took[1], performance.now() - began]));
    });
    queue = done.catch(() => undefined);
    return done;
  };
  return useRepeated(inTurn, [key, live, epoch], () =>
    live ? Math.min(LONGEST_REST, Math.max(every, REST * Math.min(...took))) : Infinity,
  );
}

export function useQuery(query: string, limit = 1000): Loaded<Result> {
  return useLive(() => sql(query, limit), query);
}
