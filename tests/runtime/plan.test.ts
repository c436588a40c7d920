import { DataType, Field } from 'apache-arrow';
import { loadTopology } from 'freshet';
import { expect, test } from 'vitest';
import { withPlan } from '../../src/runtime/bootstrap.js';
import { settingsOf } from '../../src/topology/settings.js';
import { project } from '../support/command.js';

/** The paths of all that is not plain data, nor Arrow's description of a column. */
function oddities(value, path, seen = new Set()) {
  if (Object(value) !== value || seen.has(value) || value instanceof Field || value instanceof DataType)
    return [];
  seen.add(value);
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return [path];
  return Object.entries(value).flatMap(([key, item]) => oddities(item, `${path}.${key}`, seen));
}

test.each(['job/job.ts', 'operators/job/job.ts'])(
  'the plan of %s, with every kind of state, is plain data',
  async (name) => {
    const topology = await loadTopology(project(`tests/compatibility/releases/0.1.0/${name}`));
    const nodes = await withPlan(settingsOf(topology, {}, false), ({ plan }) => plan.nodes);
    expect(nodes.length).toBeGreaterThan(50);
    expect(oddities(nodes, 'nodes')).toEqual([]);
    expect(structuredClone(nodes).map(({ about }) => about)).toEqual(nodes.map(({ about }) => about));
  },
);
