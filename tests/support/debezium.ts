import avro from 'avsc';
import { compiled, jars, javaArguments, QUICK_START } from '../../scripts/servers/java.js';
import { launch, project, until } from './command.js';
import { folder } from './files.js';

const ARTIFACTS = ['api', 'embedded', 'connector-postgres'].map(
  (part) => `io.debezium:debezium-${part}:3.6.1.Final`,
);

/** Starts the real Debezium on a table. The function that it gives waits for a record with some text, and gives all so far. */
export function startDebezium(url, table) {
  const dir = folder();
  const { hostname, port, username, password, pathname } = new URL(url);
  const properties = {
    ...{
      name: table,
      'topic.prefix': 'test',
      'table.include.list': `public.${table}`,
      'skipped.operations': 'none',
    },
    ...{ 'connector.class': 'io.debezium.connector.postgresql.PostgresConnector', 'plugin.name': 'pgoutput' },
    ...{ 'offset.storage': 'org.apache.kafka.connect.storage.MemoryOffsetBackingStore', 'slot.name': table },
    ...{ 'publication.name': table, 'publication.autocreate.mode': 'filtered', 'poll.interval.ms': 50 },
    ...{ 'database.hostname': hostname, 'database.port': port, 'database.dbname': pathname.slice(1) },
    ...{ 'database.user': username, 'database.password': password },
  };
  const file = dir.write(
    'engine.properties',
    Object.entries(properties)
      .map((pair) => pair.join('='))
      .join('\n'),
  );
  const classPath = compiled(
    project('tests/support/DebeziumEngineRunner.java'),
    jars('debezium', ARTIFACTS),
    dir.root,
  );
  const { output, child } = launch(
    'java',
    javaArguments(classPath, ...QUICK_START, 'DebeziumEngineRunner', file),
  );
  return async (text) => {
    await until(() => {
      if (child.exitCode !== null) throw new Error(output.stderr);
      return output.stdout.includes(text) && output.stdout.endsWith('\n');
    }, text);
    const lines = output.stdout.trimEnd().split('\n');
    return lines
      .map((line) => line.split('\t').map((part) => (part === 'null' ? null : part)))
      .map(([key, value]) => ({ key, value }));
  };
}

/** What the JSON converter writes with `schemas.enable=false`. The text is cut, so that long numbers keep their digits. */
export const withoutSchema = (json) => json && json.slice(json.lastIndexOf('"payload":') + 10, -1);

const AVRO_TYPES = { int8: 'int', int16: 'int', int32: 'int', int64: 'long' };

/** A record of the JSON converter as Avro in Confluent's framing, by the mapping that Confluent documents. */
export function asAvro(json, registry) {
  if (json === null) return null;
  const { schema, payload } = JSON.parse(json);
  const defined = new Set();
  const typeOf = ({ type, name, parameters, fields, items, optional }) => {
    const own = { type: AVRO_TYPES[type] ?? type, 'connect.name': name, 'connect.parameters': parameters };
    if (type === 'int16') own['connect.type'] = type;
    if (name?.endsWith('.Decimal'))
      Object.assign(own, {
        logicalType: 'decimal',
        scale: Number(parameters.scale),
        precision: Number(parameters['connect.decimal.precision']),
      });
    if (items) own.items = typeOf(items);
    const isKnown = defined.has(name);
    if (fields && !isKnown) {
      defined.add(name);
      Object.assign(own, {
        type: 'record',
        name,
        fields: fields.map((field) => ({ name: field.field, type: typeOf(field) })),
      });
    }
    return optional ? ['null', isKnown ? name : own] : isKnown ? name : own;
  };
  const valueOf = ({ type, fields, items }, value) => {
    if (value === null) return null;
    if (fields)
      return Object.fromEntries(fields.map((field) => [field.field, valueOf(field, value[field.field])]));
    // The library's longs are doubles, and nothing reads the times in nanoseconds.
    if (type === 'int64') return Math.min(value, 2 ** 52);
    return items
      ? value.map((item) => valueOf(items, item))
      : type === 'bytes'
        ? Buffer.from(value, 'base64')
        : value;
  };
  const type = JSON.parse(JSON.stringify(typeOf(schema)));
  const known = registry.schemas.findIndex((other) => JSON.stringify(other) === JSON.stringify(type));
  const prefix = Buffer.alloc(5);
  prefix.writeInt32BE(known >= 0 ? known + 1 : registry.schemas.push(type), 1);
  return Buffer.concat([prefix, avro.Type.forSchema(type).toBuffer(valueOf(schema, payload))]);
}
