import { DRIVER_PARAMETERS, postgresSinkShape, postgresSourceShape } from '../clients/postgres/options.js';
import { optionsOf } from '../core/address.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { clientName, type Connector } from './connector.js';

export const postgres: Connector = {
  scheme: 'postgres',
  aliases: ['postgresql'],
  title: 'Postgres',
  source: {
    options: postgresSourceShape,
    create(request) {
      const { name, address, topology, database, table, format, readOptions } = request;
      const unused = Object.keys({
        ...readOptions,
        ...(format && { format }),
        ...(table.version && { version: true }),
      });
      if (unused.length > 0)
        throw new FreshetError(
          `Postgres gives the columns of its table and the order of their changes, so leave ${unused[0]} out`,
        );
      const given = optionsOf(address, request.options, postgresSourceShape, DRIVER_PARAMETERS);
      const options = {
        ...given,
        table: given.table ?? name,
        slot: given.slot ?? slotName(topology.name, address.path),
      };
      const setup = { name, address, options, key: table.key, job: topology, database };
      return {
        identity: `${address.shown}?table=${options.table} (by the slot ${options.slot})`,
        announces: true,
        open: async (context) =>
          (await import('../sources/postgres/postgres-source.js')).openPostgresSource(setup, context),
      };
    },
  },
  sink: {
    options: postgresSinkShape,
    create(request) {
      const { name, address, database } = request;
      const given = optionsOf(address, request.options, postgresSinkShape, DRIVER_PARAMETERS);
      const writer = clientName(request);
      const setup = { address, options: { ...given, table: given.table ?? name }, writer, database };
      return {
        // It includes where the last commit is recorded, since staged rows must be checked against that record.
        identity: `${address.shown}?table=${setup.options.table} (as ${writer})`,
        open: async (context) =>
          (await import('../sinks/postgres/postgres-sink.js')).openPostgresSink(setup, context),
      };
    },
  },
  table: {
    port: 5432,
    driverParameters: DRIVER_PARAMETERS,
    read: async (...given) => (await import('../clients/postgres/pages.js')).pagesOf(...given),
  },
};

/** A slot's name has at most 63 small letters, digits and underscores, and is unique among all the databases of a server. */
function slotName(job: string, database: string): string {
  const plain = job
    .toLowerCase()
    .replace(/[^a-z\d]+/g, '_')
    .slice(0, 40);
  return `freshet_${plain}_${fingerprint(job, database).slice(0, 6)}`;
}
