// The network of flight routes. Data: flights.csv of Kaggle's "2015 Flight Delays and Cancellations".
import { count, desc, min, Session } from 'freshet';
import { GraphFrame } from 'freshet/ml';
import { paths } from './arguments.js';

const [flightsPath] = paths('flights.csv');

const routes = new Session({ appName: 'routes' }).read
  .csv(flightsPath)
  .selectExpr('ORIGIN_AIRPORT AS src', 'DESTINATION_AIRPORT AS dst', 'DISTANCE')
  // October's flights name their airports by number, and would make a second network.
  .filter("NOT regexp_matches(src, '^[0-9]')")
  .groupBy('src', 'dst')
  .agg(count().as('flights'), min('DISTANCE').as('miles'))
  .cache();
const graph = GraphFrame.fromEdges(routes);
console.log(`${await graph.vertices.count()} airports, ${await routes.count()} routes`);

console.log('The most destinations');
await graph.outDegrees.orderBy(desc('outDegree'), 'id').show(5);

console.log('Where a traveller who takes flights at random spends most time');
await graph.pageRank({ weightCol: 'flights' }).orderBy(desc('pagerank'), 'id').show(5);

console.log('Groups of airports that routes link');
await graph.connectedComponents().groupBy('component').count().orderBy(desc('count')).show(5);

console.log('Airports by the number of flights that it takes to reach Seattle');
const toSeattle = graph.shortestPaths({ landmarks: ['SEA'] }).selectExpr("distances['SEA'] AS legs");
await toSeattle.groupBy('legs').count().orderBy('legs').show();

for (const weightCol of [undefined, 'miles']) {
  const way = await graph.shortestPath('SEA', 'EYW', { weightCol });
  console.log(
    `Seattle to Key West in the fewest ${weightCol ?? 'flights'}: ${way ? `${way.path.join(' > ')} (${way.distance})` : 'no way'}`,
  );
}
