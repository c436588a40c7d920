import { replay } from 'freshet';

/** Replays a source as it is. Gives its rows, the reason for each rejected one, and the warnings other than the count of those. */
export async function streamed(source, options = {}, query = 'FROM given') {
  const [rows, rejected, warnings] = [[], [], []];
  const job = await replay(
    { name: 'copy', sources: { given: source }, queries: { all: query } },
    { ...options, onWarning: (message) => /rejected \d|has changed/.test(message) || warnings.push(message) },
  );
  // A failure is reported by `done`.
  const error = () => {};
  job.output('all').subscribe({ next: (row) => rows.push(row), error });
  job.output('rejected').subscribe({ next: ({ detail }) => rejected.push(detail), error });
  await job.done;
  return { rows, rejected, warnings };
}
