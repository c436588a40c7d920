import { mkdirSync, writeFileSync } from 'node:fs';
import { compiled, jars, javaArguments } from '../scripts/servers/java.js';
import { project } from './measure.js';

const PARTS = [
  'clients',
  'table-api-java-bridge',
  'table-planner-loader',
  'table-runtime',
  'connector-base',
  'connector-files',
  'csv',
  'json',
];
const ARTIFACTS = [
  ...PARTS.map((part) => `org.apache.flink:flink-${part}:2.3.0`),
  'org.apache.flink:flink-connector-kafka:5.0.0-2.2',
];

/** The fastest settings that we know for a JVM peer on two cores. */
export const JVM_FLAGS = ['-Dorg.slf4j.simpleLogger.defaultLogLevel=error', '-Xmx2g', '-XX:+UseParallelGC'];

export const FLINK_FLIGHTS =
  '`date` TIMESTAMP(0), delay INT, distance INT, origin STRING, destination STRING';
export const FLINK_WATERMARK = "WATERMARK FOR `date` AS `date` - INTERVAL '10' MINUTE";
export const FLINK_HOURS =
  "TABLE(TUMBLE(TABLE flights, DESCRIPTOR(`date`), INTERVAL '1' HOUR)) GROUP BY window_start, window_end, origin";

let classPath: string | undefined;

/** The arguments of `java` that run these statements on Flink, with its files in `folder`. It is installed when first needed. */
export function flinkArguments(folder: string, statements: readonly string[]): string[] {
  classPath ??= compiled(
    project('bench/peers/FlinkJob.java'),
    jars('flink', ARTIFACTS),
    project('bench/data/flink-classes'),
  );
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/job.sql`, statements.join(';\n'));
  return javaArguments(
    classPath,
    ...JVM_FLAGS,
    `-Djava.io.tmpdir=${folder}`,
    'FlinkJob',
    `${folder}/job.sql`,
    `${folder}/checkpoint`,
  );
}

export function flinkOptions(options: Readonly<Record<string, string>>): string {
  return `WITH (${Object.entries(options).map(([name, value]) => `'${name}' = '${value.replaceAll("'", "''")}'`)})`;
}

/** Flink's CSV has no header. */
export function flinkFiles(path: string, format = 'csv'): string {
  return flinkOptions({ connector: 'filesystem', path, format });
}
