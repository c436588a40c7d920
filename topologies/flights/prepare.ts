import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type DataFrame, Session } from 'freshet';

/** 3,000,000 US flights of January to June 2001, from the Bureau of Transportation Statistics. */
export const FLIGHTS_FILE = fileURLToPath(
  new URL('../data/flights-3m.parquet', import.meta.resolve('vega-datasets')),
);

/**
 * Splits flights into what is known at take-off and what is known on landing, each in its own time order.
 * The data has no landing time, so it is estimated: 30 minutes, and one more for every 8 miles.
 */
export function splitFlights(given: DataFrame): { departures: DataFrame; arrivals: DataFrame } {
  const flights = given.withColumn('id', 'row_number() OVER ()');
  const landed = 'date + to_milliseconds(30 * 60000 + distance * 7500) AS landed';
  return {
    departures: flights
      .selectExpr('id', 'date AS departed', 'origin', 'destination', 'distance')
      .orderBy('departed', 'id'),
    arrivals: flights.selectExpr('id', landed, 'origin', 'destination', 'delay').orderBy('landed', 'id'),
  };
}

/** Writes the departures and the arrivals of the first `count` flights, unless they are there. */
export async function prepareFlights(
  folder: string,
  count = Infinity,
): Promise<{ departures: string; arrivals: string }> {
  const paths = { departures: join(folder, 'departures.csv'), arrivals: join(folder, 'arrivals.csv') };
  if (existsSync(paths.departures) && existsSync(paths.arrivals)) return paths;

  const session = new Session({ memoryLimit: '300MB' });
  const all = session.read.parquet(FLIGHTS_FILE);
  const { departures, arrivals } = splitFlights(count < Infinity ? all.limit(count) : all);
  await departures.write.csv(paths.departures, { mode: 'overwrite' });
  await arrivals.write.csv(paths.arrivals, { mode: 'overwrite' });
  await session.stop();
  return paths;
}
