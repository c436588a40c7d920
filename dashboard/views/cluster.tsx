import type { JSX } from 'preact';
import type { ClusterStatus } from '../api.js';
import { Card, Empty, Tile } from '../parts/card.js';
import { listing, Table } from '../parts/table.js';
import { sum, whole } from '../text.js';

export function Cluster({ cluster: { self, members } }: { cluster: ClusterStatus }): JSX.Element {
  const all = members.flatMap(({ tasks }) => tasks);
  const lags = all.flatMap(({ lag }) => lag ?? []);
  return (
    <>
      <p class="notice">
        This page is served by <b>{self}</b>. Its tables and panels hold only what this member's own tasks
        wrote. The sinks have the whole job's results.
      </p>
      <div class="tiles">
        <Tile title="Members" value={whole(members.length)} />
        <Tile title="Tasks" value={whole(all.length)} />
        <Tile title="Lag" value={whole(lags.length > 0 ? sum(lags) : null)} />
      </div>
      <div class="pairs">
        {members.map(({ name, tasks }) => {
          const rows = tasks.map((task) => [task.name, task.about, whole(task.lag)]);
          return (
            <Card key={name} title={name} aside={name === self && <span class="badge">this member</span>}>
              {rows.length > 0 ? (
                <Table label={`The tasks of ${name}`} result={listing(['Task', 'Does', 'Lag'], 1, rows)} />
              ) : (
                <Empty title="No tasks" />
              )}
            </Card>
          );
        })}
      </div>
    </>
  );
}
