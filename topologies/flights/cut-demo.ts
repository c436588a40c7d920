// Part of the build: writes the flights of `freshet demo` into a folder. They end on a busy evening, with many in the air.
import { join } from 'node:path';
import { Session } from 'freshet';
import { FLIGHTS_FILE, splitFlights } from './prepare.js';

const DAYS = 15;
const END = `TIMESTAMP '2001-01-${DAYS} 18:05'`;

const [folder] = process.argv.slice(2);
const session = new Session();
const { departures, arrivals } = splitFlights(session.read.parquet(FLIGHTS_FILE).filter(`date < ${END}`));
const streams = [
  { name: 'departures', time: 'departed', rows: departures.cache() },
  { name: 'arrivals', time: 'landed', rows: arrivals.filter(`landed < ${END}`).cache() },
];
// A source reads ahead within a file, so with one for each day its progress keeps step with the paced replay.
for (const { name, time, rows } of streams)
  for (let day = 1; day <= DAYS; day++)
    await rows
      .filter(`day(${time}) = ${day}`)
      .orderBy(time, 'id')
      .write.parquet(join(folder, name, `${day}.parquet`));
await session.stop();
