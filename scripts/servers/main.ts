// `npm run kafka`, `npm run postgres` and `npm run mysql`: a throw-away server on loopback, until Ctrl-C.
import { once } from 'node:events';
import { messageOf } from '../../src/core/errors.js';
import { startBroker } from './kafka.js';
import { startMySql } from './mysql.js';
import { startPostgres } from './postgres.js';

const [kind, port = '9092'] = process.argv.slice(2);
const interrupted = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
try {
  console.error(`Starting ${kind}...`);
  const server =
    kind === 'kafka'
      ? await startBroker({ port: Number(port) })
      : await (kind === 'mysql' ? startMySql() : startPostgres());
  console.log('url' in server ? server.url : `kafka://${server.address}`);
  console.error('Ctrl-C stops it, and deletes its data.');
  const keepAlive = setInterval(() => {}, 60_000);
  await interrupted;
  clearInterval(keepAlive);
  await server.stop();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exitCode = 1;
}
