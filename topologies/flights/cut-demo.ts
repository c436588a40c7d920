// Part of the build: writes the flights of `freshet demo` into a folder. They end on a busy afternoon, with many in the air.
import { join } from 'node:path';
import { Session } from 'freshet';
import { FLIGHTS_FILE, splitFlights } from './prepare.js';

const END = "TIMESTAMP '2001-01-15 18:05'";

const [folder] = process.argv.slice(2);
const session = new Session();
const { departures, arrivals } = splitFlights(session.read.parquet(FLIGHTS_FILE).filter(`date < ${END}`));
await departures.write.parquet(join(folder, 'departures.parquet'));
await arrivals.filter(`landed < ${END}`).write.parquet(join(folder, 'arrivals.parquet'));
await session.stop();
