import { run } from 'freshet';
import { onTestFinished } from 'vitest';

/** Calls a server: a POST if there is a `body`. Gives the status, and the answer as JSON. */
export async function ask(url, body = undefined, headers = {}) {
  const response = await fetch(url, {
    headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...headers },
    ...(body !== undefined && { method: 'POST', body: JSON.stringify(body) }),
  });
  return { status: response.status, body: await response.json() };
}

/** Starts a job on a free port, for one test. */
export async function servedJob(topology, options = {}, start = run) {
  const job = await start({ name: 'job', ...topology }, { port: 0, onWarning() {}, ...options });
  const stop = () => job.stop().catch(() => {});
  job.done.catch(() => {});
  onTestFinished(stop);
  return { job, url: job.addresses.http };
}
