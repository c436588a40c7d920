import {
  Estimator,
  Model,
  Pipeline,
  PipelineModel,
  StringIndexer,
  Transformer,
  Vector,
  VectorAssembler,
} from 'freshet/ml';
import { expect, test } from 'vitest';
import { conforms } from '../support/conformance.js';
import { folder, newSession, printed } from '../support/files.js';

const rows = [
  { city: 'Oslo', x: 1.5, n: 2 },
  { city: 'Lima', x: 0, n: 0 },
  { city: 'Oslo', x: -2, n: 7 },
];
const schema = 'city string, x double, n int';
const frameOf = (session = newSession()) => session.createDataFrame(rows, schema);
const indexer = (more = {}) => new StringIndexer({ inputCol: 'city', outputCol: 'ix', ...more });
const pipeline = (more = {}) =>
  new Pipeline([indexer(more), new VectorAssembler({ inputCols: ['ix', 'x', 'n'] })]);
const metadata = async (frame, name) =>
  (await frame.schema()).find((column) => column.name === name).metadata;

conforms('Pipeline', pipeline, { rows, schema });

test('vectors print as Spark prints them, and come back as values', async () => {
  const vectors = [{ v: Vector.dense([1, 0.5]) }, { v: Vector.sparse(9, [2, 7], [1, 1e7]) }, { v: null }];
  const frame = newSession().createDataFrame(vectors);
  expect((await printed(() => frame.show({ truncate: false }))).slice(3, 6)).toEqual([
    '|[1.0,0.5]            |',
    '|(9,[2,7],[1.0,1.0E7])|',
    '|NULL                 |',
  ]);
  expect(await printed(() => frame.printSchema())).toEqual(['root', ' |-- v: vector (nullable = true)']);
  expect(await frame.collect()).toEqual(vectors);
  const arrays = frame.selectExpr('array_to_vector(vector_to_array(v)) AS v');
  expect(await arrays.collect()).toEqual(vectors.map(({ v }) => ({ v: v && Vector.dense(v.toArray()) })));
  expect(await frame.session.sql('SELECT $v AS v', vectors[1]).collect()).toEqual([vectors[1]]);
  expect(() => Vector.sparse(3, [2, 1], [1, 1])).toThrow('rising indices');
});

test('metadata follows a column through queries, a cache and Parquet, until it is changed', async () => {
  const session = newSession();
  const made = (await pipeline().fit(frameOf(session))).transform(frameOf(session));
  const ix = { categories: 2, labels: ['Oslo', 'Lima'] };
  const expected = { size: 3, features: [{ ...ix, name: 'ix' }, { name: 'x' }, { name: 'n' }] };
  const path = folder().path('made.parquet');
  made.createOrReplaceTempView('made');
  await made.write.parquet(path);
  const frames = [
    made.filter('n > 0').withColumn('one', '1').orderBy('x').drop('city'),
    made.randomSplit([1, 1], { seed: 1 })[0].cache(),
    made.union(made).dropna().distinct(),
    frameOf(session).select('n').join(made, 'n'),
    made.withColumnRenamed('features', 'f').selectExpr('f AS features', 'ix'),
    session.sql(
      'WITH a(f, i) AS (SELECT features, ix FROM made) SELECT b.f AS features, i AS ix FROM (FROM a) b',
    ),
    session.read.parquet(path),
  ];
  for (const frame of frames)
    expect([await metadata(frame, 'features'), await metadata(frame, 'ix')]).toEqual([expected, ix]);
  expect(await session.read.parquet(path).collect()).toEqual(await made.collect());
  expect(await metadata(made.withColumn('ix', 'ix + 1'), 'ix')).toBeUndefined();
  expect(await metadata(made.select('ix').union(made.select('x')), 'ix')).toBeUndefined();
});

test('parameters are checked, explained and copied', () => {
  expect(() => indexer({ handleInvalids: 'keep' })).toThrow('did you mean "handleInvalid"');
  expect(() => new StringIndexer({ inputCol: 'a' })).toThrow('give inputCol and outputCol');
  const stage = indexer({ handleInvalid: 'keep' });
  expect(stage.explainParams()).toMatch(/^handleInvalid: .* \(default: error, current: keep\)$/m);
  expect(String(stage)).toBe('StringIndexer(inputCol=city, outputCol=ix, handleInvalid=keep)');
  const copy = new Pipeline([stage]).copy([{ stage: stage.uid, param: 'handleInvalid', value: 'skip' }]);
  expect([copy.stages[0].params.handleInvalid, stage.params.handleInvalid]).toEqual(['skip', 'keep']);
});

test('skipped rows leave a query, and later stages never see them', async () => {
  const session = newSession();
  const model = await pipeline({ handleInvalid: 'skip' }).fit(frameOf(session));
  const unseen = { city: 'Rome', x: null, n: 1 };
  const scored = model.transform(session.createDataFrame([unseen, rows[1]], schema));
  expect(await scored.select('city', 'ix').collect()).toEqual([{ city: 'Lima', ix: 1 }]);
  expect(await scored.count()).toBe(1);
  expect(() => model.predict(unseen)).toThrow('drops this row');
});

test('a pipeline scores rows without their label, and names a missing feature', async () => {
  const label = new StringIndexer({ inputCol: 'n', outputCol: 'label' });
  const stages = [label, indexer(), new VectorAssembler({ inputCols: ['ix', 'x'] })];
  const model = await new Pipeline({ stages }).fit(frameOf());
  expect(model.predict({ city: 'Lima', x: 3 }).features.toArray()).toEqual([1, 3]);
  expect(() => model.predict({ x: 3 })).toThrow('no column "city"');
});

class Centre extends Estimator {
  async fit(frame) {
    const { mean } = await frame.agg(`avg(${this.params.column}) AS mean`).first();
    return new Centred(this.params, { mean });
  }
}

class Centred extends Model {
  transform(frame) {
    return frame.withColumn('centred', `${this.params.column} - ${this.state.mean}`);
  }
}

test("a user's stages are fitted, saved and loaded", async () => {
  const frame = frameOf();
  const stages = [indexer(), new Centre({ column: 'n' }), new VectorAssembler({ inputCols: ['centred'] })];
  const path = folder().path('model');
  await (await new Pipeline(stages).fit(frame)).save(path);
  await expect(PipelineModel.load(path)).rejects.toThrow('pass { stages: [Centred] }');
  const loaded = await PipelineModel.load(path, { stages: [Centred] });
  expect((await loaded.transform(frame).collect()).map((row) => row.features.get(0))).toEqual([-1, -3, 4]);
  expect(() => loaded.predict(rows[0])).toThrow('Centred: it works on whole frames');
  await expect(new Centre({ column: () => 1 }).save(`${path}2`)).rejects.toThrow('cannot be saved');
});

test('a table of words may have the key "constructor"', async () => {
  class Words extends Model {}
  const words = { constructor: 2, plain: 1 };
  const model = new Words({ words }, { words });
  expect(model.params.words).not.toBe(words);
  const path = folder().path('model');
  await model.save(path);
  expect(Object.entries((await Words.load(path)).params.words)).toEqual(Object.entries(words));
});

test('a file that is not the model asked for is refused', async () => {
  const dir = folder({ other: 'a,b\n' });
  const model = await pipeline().fit(frameOf());
  await model.save(dir.path('model'));
  await expect(model.save(dir.path('model'))).rejects.toThrow("pass { mode: 'overwrite' }");
  await expect(model.save(dir.path('other'), { mode: 'overwrite' })).rejects.toThrow('is not a saved model');
  const text = dir.read('model');
  const load = (name, contents) => Transformer.load(contents ? dir.write(name, contents) : dir.path(name));
  await expect(load('none')).rejects.toThrow('no such file');
  await expect(load('other')).rejects.toThrow('not a saved Freshet model');
  await expect(load('edited', text.replace('Oslo', 'Bonn'))).rejects.toThrow('damaged or edited');
  await expect(load('newer', text.replace('"version":1', '"version":2'))).rejects.toThrow('format version 2');
  await expect(StringIndexer.load(dir.path('model'))).rejects.toThrow('use PipelineModel.load');
});
