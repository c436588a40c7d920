import { spawnSync, type SpawnSyncReturns } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const KAFKA_VERSION = '4.4.0';

/** For a JVM that lives seconds or minutes, and would not earn back what the optimising compiler costs. */
export const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xms256m', '-XX:-UsePerfData'];

const CACHE = fileURLToPath(new URL('../../.cache/jars', import.meta.url));

let isInstalled: boolean | undefined;

export function hasJava(): boolean {
  return (isInstalled ??= ['javac', 'mvn'].every((tool) => spawn(tool, ['-version']).status === 0));
}

function spawn(command: string, args: readonly string[]): SpawnSyncReturns<string> {
  const env = { ...process.env, MAVEN_OPTS: [...QUICK_START, process.env.MAVEN_OPTS ?? ''].join(' ') };
  return spawnSync(command, args, { encoding: 'utf8', env });
}

function run(command: string, args: readonly string[]): void {
  const { status, stdout, stderr, error } = spawn(command, args);
  if (status !== 0) throw new Error(`${command} failed: ${error?.message ?? stdout + stderr}`);
}

/** The class path of some Maven artifacts (`group:name:version`) and all that they need. They are resolved once. */
export function jars(name: string, artifacts: readonly string[]): string {
  const folder = join(CACHE, `${name}-${KAFKA_VERSION}`);
  if (!existsSync(folder)) {
    mkdirSync(CACHE, { recursive: true });
    const draft = mkdtempSync(join(CACHE, 'draft-'));
    const dependencies = [...artifacts, 'org.slf4j:slf4j-simple:1.7.36'].map((artifact) => {
      const [group, id, version] = artifact.split(':');
      return `<dependency><groupId>${group}</groupId><artifactId>${id}</artifactId><version>${version}</version></dependency>`;
    });
    const project =
      '<modelVersion>4.0.0</modelVersion><groupId>local</groupId><artifactId>jars</artifactId><version>1</version>';
    writeFileSync(
      join(draft, 'pom.xml'),
      `<project>${project}<dependencies>${dependencies.join('')}</dependencies></project>`,
    );
    try {
      run('mvn', [
        '-q',
        '-B',
        '-f',
        join(draft, 'pom.xml'),
        'dependency:copy-dependencies',
        `-DoutputDirectory=${draft}`,
      ]);
      // Another process may have done the same meanwhile.
      if (!existsSync(folder)) renameSync(draft, folder);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  }
  return join(folder, '*');
}

export function kafkaJars(): string {
  return jars('kafka', [
    `org.apache.kafka:kafka_2.13:${KAFKA_VERSION}`,
    `org.apache.kafka:kafka-tools:${KAFKA_VERSION}`,
  ]);
}

/** Compiles one source file into `folder`, and gives the class path that runs it. */
export function compiled(source: string, classPath: string, folder: string): string {
  run('javac', [
    ...QUICK_START.map((flag) => `-J${flag}`),
    '-proc:none',
    '-cp',
    classPath,
    '-d',
    folder,
    source,
  ]);
  return `${folder}${delimiter}${classPath}`;
}

export function javaArguments(classPath: string, ...rest: string[]): string[] {
  return ['-Dorg.slf4j.simpleLogger.defaultLogLevel=warn', '-cp', classPath, ...rest];
}
