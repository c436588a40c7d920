import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { GraphFrame } from 'freshet/ml';
import { expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';

// The expected values are NetworkX's. The script beside the file made them.
const nx = JSON.parse(readFileSync(new URL('networkx/graphs.json', import.meta.url), 'utf8'));

function graphOf(ids = nx.ids.toReversed(), edges = nx.edges) {
  const session = newSession();
  return new GraphFrame(
    session.createDataFrame(
      ids.map((id, n) => [id, n]),
      'id string, n int',
    ),
    session.createDataFrame(edges, 'src string, dst string, w double'),
  );
}
const byId = async (frame, column, read = (value) => value) =>
  Object.fromEntries((await frame.collect()).map((row) => [row.id, read(row[column])]));

test('degrees and components', async () => {
  const graph = graphOf();
  for (const name of ['degree', 'inDegree', 'outDegree'])
    expect(await byId(graph[`${name}s`], name)).toEqual(nx[name]);
  expect(await byId(graph.connectedComponents(), 'component')).toEqual(nx.connected);
  expect(await byId(graph.stronglyConnectedComponents(), 'component')).toEqual(nx.strong);
  expect(await graph.connectedComponents().drop('component').collect()).toEqual(
    await graph.vertices.collect(),
  );
});

test.each(nx.pageRanks)('PageRank %j', async (options, shares) => {
  const total = options.sourceId ? 1 : nx.ids.length;
  expectClose(await byId(graphOf().pageRank(options), 'pagerank', (rank) => rank / total), shares);
});

test.each([
  [undefined, nx.hops],
  ['w', nx.lengths],
])('shortest paths, with the lengths %s', async (weightCol, expected) => {
  const graph = graphOf();
  expect(
    await byId(graph.shortestPaths({ landmarks: nx.landmarks, weightCol }), 'distances', Object.fromEntries),
  ).toEqual(expected);
  const [to] = nx.landmarks;
  const lengthOf = (a, b) =>
    Math.min(
      ...nx.edges.filter(([src, dst]) => src === a && dst === b).map(([, , w]) => (weightCol ? w : 1)),
    );
  for (const from of nx.ids) {
    const found = await graph.shortestPath(from, to, { weightCol });
    expect(found?.distance).toBe(expected[from][to]);
    if (!found) continue;
    const walked = found.path.slice(1).reduce((sum, id, at) => sum + lengthOf(found.path[at], id), 0);
    expect([found.path[0], found.path.at(-1), walked]).toEqual([from, to, found.distance]);
  }
});

test('a long ring of numbers, from its edges alone', async () => {
  const count = 100_000;
  const edges = newSession().range(count).selectExpr('id::INT AS src', `(id + 1) % ${count} AS dst`);
  const graph = GraphFrame.fromEdges(edges);
  expect(await graph.vertices.count()).toBe(count);
  expect(await graph.stronglyConnectedComponents().groupBy('component').count().collect()).toEqual([
    { component: 0, count },
  ]);
  expect((await graph.shortestPath(1, 0n)).distance).toBe(count - 1);
  const empty = GraphFrame.fromEdges(edges.limit(0));
  expect([await empty.pageRank().collect(), await empty.connectedComponents().collect()]).toEqual([[], []]);
});

test('a stream is joined to the ranks of edges that come from a cursor', async () => {
  const driver = await drive({
    sources: { e: { from: 'unused', schema: 'id string' } },
    build({ e }, { session }) {
      const edges = session.createDataFrame(() =>
        Readable.from([
          { src: 'a', dst: 'b' },
          { src: 'b', dst: 'a' },
        ]),
      );
      return { out: e.join(GraphFrame.fromEdges(edges).pageRank(), 'id') };
    },
  });
  await driver.send('e', [{ id: 'b' }]);
  expectClose(driver.read('out'), [{ id: 'b', pagerank: 1 }]);
});

test('awkward graphs', async () => {
  const refuses = (frame, message) => expect(frame.collect()).rejects.toThrow(message);
  await refuses(
    graphOf(['a'], [['a', 'b', 1]]).degrees,
    'column "dst" has "b", which is not among the vertices',
  );
  await refuses(graphOf(['a', 'a'], []).degrees, 'column "id" has "a" more than once');
  await refuses(graphOf(['a'], [[null, 'a', 1]]).degrees, 'column "src" has a null');
  await refuses(
    graphOf(['a'], [['a', 'a', -1]]).pageRank({ weightCol: 'w' }),
    'column "w" has the weight -1',
  );
  const graph = graphOf();
  await refuses(graph.shortestPaths({ landmarks: ['nowhere'] }), 'there is no vertex "nowhere"');
  await refuses(GraphFrame.fromEdges(graph.edges.drop('dst')).degrees, 'edges: no column "dst"');
  await refuses(GraphFrame.fromEdges(graph.edges.withColumn('dst', 'w')).degrees, 'cast one');
  await refuses(new GraphFrame(graph.pageRank(), graph.edges).pageRank(), '"pagerank" exists already');
  const swing = graphOf(
    ['a', 'b'],
    [
      ['a', 'b', 1],
      ['b', 'a', 1],
    ],
  );
  await refuses(swing.pageRank({ resetProbability: 0, sourceId: 'a' }), 'have not settled');
});

test('the example of the flight routes', async () => {
  const routes = [
    'SEA,ATL,2000',
    'ATL,SEA,2000',
    'SEA,DEN,900',
    'DEN,ATL,1000',
    'ATL,EYW,600',
    'OME,OTZ,180',
  ];
  const path = folder().write(
    'flights.csv',
    ['ORIGIN_AIRPORT,DESTINATION_AIRPORT,DISTANCE', ...routes].join('\n'),
  );
  const jiti = project('node_modules/jiti/lib/jiti-cli.mjs');
  const { stdout, stderr } = await launch(process.execPath, [jiti, project('examples/routes.ts'), path])
    .ended;
  expect(stderr).toBe('');
  expect(stdout).toMatch(/6 airports, 6 routes[^]*SEA > ATL > EYW \(2\)[^]*SEA > DEN > ATL > EYW \(2500\)/);
});
