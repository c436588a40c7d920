// What cannot be read, with the way round.

export const ORC_REFUSAL =
  'ORC cannot be read; convert it to Parquet, in Spark with spark.read.orc(PATH).write.parquet(OUT), or with pyarrow.orc';

const COPY = 'or mount them as a folder';

const WAYS_ROUND: [schemes: RegExp, way: string][] = [
  [/^(web)?hdfs$|^viewfs$/, `copy the files here with "hdfs dfs -get", ${COPY}`],
  [/^s3[an]?$/, `copy the files here with "aws s3 sync", ${COPY}`],
  [/^gs$/, `copy the files here with "gcloud storage cp", ${COPY}`],
  [/^(abfs|wasb)s?$/, `copy the files here with "azcopy copy", ${COPY}`],
  [/^(http|ftp)s?$/, 'download the file first, or pipe it to standard input'],
  [/^mongodb|^cassandra$/, "pass the driver's cursor to session.createDataFrame"],
  [/^jdbc:(postgresql|mysql|mariadb)$/, 'leave out "jdbc:"'],
];

/** It shows only the scheme, since the rest of an address may hold a password. */
export function schemeRefusal(scheme: string): string {
  const way = WAYS_ROUND.find(([schemes]) => schemes.test(scheme.toLowerCase()))?.[1];
  return `${scheme}:// addresses cannot be used; ${way ?? 'only files on this machine, Kafka, Postgres and MySQL can'}`;
}
