import { tumble } from 'freshet';
import * as ml from 'freshet/ml';
import { inverse, Matrix as OtherMatrix } from 'ml-matrix';
import { describe, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { newSession } from '../support/files.js';
import { seeded } from '../support/random.js';

const { Matrix, Vector } = ml;
const on = (inputCol, more) => ({ inputCol, outputCol: 'out', ...more });
const outputs = async (stage, frame) => (await stage.transform(frame).collect()).map(({ out }) => out);
const vectors = (lists, session = newSession()) =>
  session.createDataFrame(
    lists.map((list, n) => [list, n % 2]),
    'features vector, label int',
  );
const selector = (params) =>
  new ml.UnivariateFeatureSelector({
    outputCol: 'out',
    featureType: 'continuous',
    labelType: 'categorical',
    ...params,
  });

describe('vectors', () => {
  const uses = {
    PCA: (frame) => new ml.PCA(on('features', { k: 1 })).fit(frame),
    IDF: (frame) => new ml.IDF(on('features')).fit(frame),
    UnivariateFeatureSelector: (frame) => selector().fit(frame),
    Normalizer: (frame) => outputs(new ml.Normalizer(on('features')), frame),
    PolynomialExpansion: (frame) => outputs(new ml.PolynomialExpansion(on('features')), frame),
    Correlation: (frame) => ml.Correlation.corr(frame, 'features', 'spearman'),
    ChiSquareTest: (frame) => ml.ChiSquareTest.test(frame),
    Summarizer: (frame) => ml.Summarizer.of(frame),
    aggregate: (frame) => frame.agg(ml.Summarizer.mean('features')).collect(),
  };
  test.each(Object.keys(uses))('%s names the column that it cannot use', async (name) => {
    const session = newSession();
    for (const [odd, message] of [
      [null, 'a null'],
      [[1, NaN], 'NaN'],
      [[Infinity, 1], 'Infinity'],
      [[1], 'a vector of 1'],
    ])
      await expect(uses[name](vectors([[1, 2], [2, 1], odd], session))).rejects.toThrow(
        `column "features" has ${message}`,
      );
    await expect(uses[name](session.sql("SELECT 'a' AS features, 1 AS label"))).rejects.toThrow(
      'column "features" is of type string',
    );
  });

  test('PCA refuses what has no components', async () => {
    const fit = (lists, k = 1) => new ml.PCA(on('features', { k })).fit(vectors(lists));
    await expect(fit([[1, 2]])).rejects.toThrow('"features" has one row');
    await expect(
      fit([
        [0.1, 2],
        [0.1, 2],
        [0.1, 2],
      ]),
    ).rejects.toThrow('"features" is constant');
    await expect(
      fit(
        [
          [1, 2],
          [2, 1],
        ],
        3,
      ),
    ).rejects.toThrow('2 features, so k cannot be 3');
    await expect(
      fit([
        [1e200, 2],
        [-1e200, 1],
      ]),
    ).rejects.toThrow('too large');
    await expect(fit([Vector.sparse(2 ** 18, [0], [1]), Vector.sparse(2 ** 18, [], [])])).rejects.toThrow(
      'use fewer features',
    );
  });

  test.each([1, 0.1])(
    "correlations over many batches, with a huge mean, equal SQL's at a density of %d",
    async (density) => {
      const session = newSession();
      const sparse = (salt) =>
        `CASE WHEN hash(id, ${salt}) % 100 < ${100 * density} THEN (id % 7 + hash(id, ${-salt}) % 5)::DOUBLE ELSE 0 END AS c${salt}`;
      const rows = session
        .range(100_000)
        .selectExpr(
          'id % 7 AS near',
          '1e12 + id % 7 AS far',
          ...Array.from({ length: 17 }, (_, at) => sparse(at + 1)),
        );
      const assembled = new ml.VectorAssembler({ inputCols: (await rows.columns()).slice(1) }).transform(
        rows,
      );
      const matrix = await ml.Correlation.corr(assembled, 'features');
      expectClose(
        [matrix.get(0, 6), matrix.get(5, 2)],
        [await rows.corr('near', 'c6'), await rows.corr('c5', 'c2')],
      );
    },
  );

  test('the selector tells strong features apart, and puts constants last', async () => {
    const rows = newSession()
      .range(5000)
      .selectExpr(
        'id % 2 AS label',
        '[7, id % 2 + id % 3, id % 2 + id % 3 / 9, id % 5]::DOUBLE[] AS features',
      );
    for (const labelType of ['categorical', 'continuous']) {
      const kept = async (selectionThreshold) =>
        (await selector({ labelType, selectionThreshold }).fit(rows)).selectedFeatures;
      expect([await kept(1), await kept(2)]).toEqual([[2], [1, 2]]);
      await expect(selector({ labelType }).fit(rows.filter('label = 1'))).rejects.toThrow(
        '"label" has one value only',
      );
    }
    expect(() => selector({ selectionMode: 'fpr', selectionThreshold: 5 })).toThrow('from 0 to 1');
    await expect(
      ml.ChiSquareTest.test(rows.session.sql('SELECT [range] AS features, 1 AS label FROM range(10002)')),
    ).rejects.toThrow('too many for categories');
  });

  test('extreme sizes and values', async () => {
    const unit = await outputs(
      new ml.Normalizer(on('features')),
      vectors([
        [3e200, 4e200],
        [3e-200, 4e-200],
        [0, 0],
      ]),
    );
    expectClose(
      unit.map(({ values }) => values),
      [
        [0.6, 0.8],
        [0.6, 0.8],
        [0, 0],
      ],
    );
    const expansion = new ml.PolynomialExpansion(on('features'));
    expect(() => expansion.predict({ features: Vector.sparse(2 ** 18, [], []) })).toThrow('lower the degree');
    expect(expansion.predict({ features: Vector.sparse(60_000, [59_999], [3]) }).out).toEqual(
      Vector.sparse(1_800_090_000, [1_800_029_999, 1_800_089_999], [3, 9]),
    );
  });

  test('a summary is an aggregate of a window too, and null for no rows', async () => {
    const driver = await drive({
      sources: { e: { from: 'unused', schema: 't timestamp, v vector', eventTime: 't' } },
      build: ({ e }) => ({ out: e.groupBy(tumble('t', '1 hour')).agg(ml.Summarizer.mean('v')) }),
    });
    await driver.send(
      'e',
      [
        [0, [1, 2]],
        [1, [3, 6]],
        [7_200_000, [9, 9]],
      ].map(([t, v]) => ({ t: new Date(t), v })),
    );
    expect(driver.read('out')).toMatchObject([{ 'mean(v)': Vector.dense([2, 4]) }]);
    expect(await vectors([]).agg(ml.Summarizer.mean('features').as('m')).collect()).toEqual([{ m: null }]);
  });
});

describe('text', () => {
  test('a null text stays null until it is to be counted', async () => {
    const texts = newSession().createDataFrame([['The İİİ x'], [null]], 'text string');
    for (const Kind of [ml.Tokenizer, ml.RegexTokenizer]) {
      const words = new Kind({ inputCol: 'text', outputCol: 'words' }).transform(texts);
      expect(await outputs(new ml.StopWordsRemover(on('words')), words)).toEqual([
        ['İİİ'.toLowerCase(), 'x'],
        null,
      ]);
      await expect(outputs(new ml.HashingTF(on('words')), words)).rejects.toThrow(
        'column "words" has a null',
      );
      await expect(new ml.CountVectorizer(on('words')).fit(words)).rejects.toThrow(
        'column "words" has a null',
      );
    }
    await expect(outputs(new ml.HashingTF(on('text')), texts)).rejects.toThrow('split text with Tokenizer');
  });

  test('patterns, languages and vocabularies', async () => {
    expect(() => new ml.RegexTokenizer(on('text', { pattern: '(' }))).toThrow(
      'RegexTokenizer: pattern: Invalid regular expression',
    );
    expect(new ml.RegexTokenizer(on('text', { pattern: '\\-|\\.' })).predict({ text: 'a-b.c' }).out).toEqual([
      'a',
      'b',
      'c',
    ]);
    const stopWords = ml.StopWordsRemover.loadDefaultStopWords('turkish');
    const turkish = new ml.StopWordsRemover(on('words', { stopWords, locale: 'tr_TR' }));
    expect(turkish.predict({ words: ['İÇİN', null, 'çay'] }).out).toEqual([null, 'çay']);
    expect(() => ml.StopWordsRemover.loadDefaultStopWords('englsh')).toThrow('did you mean "english"');
    const counter = ml.CountVectorizerModel.fromVocabulary(['b', '__proto__'], on('words'));
    expect(counter.predict({ words: ['__proto__', null, 'c', '__proto__'] }).out.toArray()).toEqual([0, 2]);
    const hasher = new ml.HashingTF(on('words'));
    expect(hasher.predict({ words: ['tea'] }).out.indices).toEqual([hasher.indexOf('tea')]);
    const words = newSession().createDataFrame([[['a']]], 'words array<string>');
    await expect(new ml.CountVectorizer(on('words', { minDF: 2 })).fit(words)).rejects.toThrow('lower minDF');
  });

  test('a search tunes a pipeline of text', async () => {
    const rows = newSession()
      .range(60)
      .selectExpr('id % 2 AS label', "'The film was ' || ['dull', 'grand'][id % 2 + 1] || ' ' || id AS text");
    const counts = new ml.CountVectorizer({ inputCol: 'words', outputCol: 'counts' });
    const tuned = await new ml.CrossValidator({
      estimator: new ml.Pipeline([
        new ml.Tokenizer({ inputCol: 'text', outputCol: 'words' }),
        counts,
        new ml.IDF({ inputCol: 'counts', outputCol: 'features' }),
        new ml.LogisticRegression({ regParam: 0.1 }),
      ]),
      estimatorParamMaps: new ml.ParamGridBuilder().addGrid(counts, 'vocabSize', [3, 5]).build(),
      evaluator: new ml.BinaryClassificationEvaluator(),
    }).fit(rows);
    expect(tuned.avgMetrics).toEqual([0.5, 1]);
    expect(tuned.predict({ text: 'simply GRAND' }).prediction).toBe(1);
  });
});

describe('vector and matrix helpers', () => {
  test('dense and sparse vectors give what plain arrays do', () => {
    const random = seeded(2);
    const sum = (terms) => terms.reduce((a, b) => a + b, 0);
    for (let round = 0; round < 50; round++) {
      const [a, b] = [0, 1].map(() => Array.from({ length: 5 }, () => random.pick([0, 0, -1, -2.5, 3])));
      const [x, y] = [a, b].map((values) => Vector.dense(values)[random.pick(['toDense', 'toSparse'])]());
      expect([x.dot(y), x.dot(b), x.squaredDistance(y)]).toEqual(
        [(v, at) => v * b[at], (v, at) => v * b[at], (v, at) => (v - b[at]) ** 2].map((term) =>
          sum(a.map(term)),
        ),
      );
      expectClose(
        [x.norm(), x.norm(1), x.argmax()],
        [Math.hypot(...a), sum(a.map(Math.abs)), a.indexOf(Math.max(...a))],
      );
      expect([x.equals(Vector.dense(a)), x.equals(y)]).toEqual([true, String(a) === String(b)]);
    }
    expect(() => Vector.zeros(2).dot([1])).toThrow('the vectors have 2 and 1 values');
  });

  test('a matrix goes to ml-matrix and back', () => {
    const matrix = Matrix.dense(2, 2, [1, 3, 2, 4]);
    expect(matrix.toArray()).toEqual([
      [1, 2],
      [3, 4],
    ]);
    expectClose(matrix.multiply(Matrix.from(inverse(new OtherMatrix(matrix.toArray())))).toArray(), [
      [1, 0],
      [0, 1],
    ]);
    const tall = Matrix.from([Vector.sparse(2, [1], [5]), [1, 2], matrix.column(0)]);
    expect(tall.multiply(matrix.row(0))).toEqual(Vector.dense([10, 5, 7]));
    expect(tall.transpose().toArray()).toEqual([
      [0, 1, 1],
      [5, 2, 3],
    ]);
    expect(() => matrix.multiply(tall)).toThrow('2 columns, and the other side 3 rows');
    expect(() => matrix.get(0, 2)).toThrow('there is no column 2');
    expect(() => matrix.get(-1, 0)).toThrow('there is no row -1');
    expect(() => Matrix.from([[1], [1, 2]])).toThrow('row 1 has 2 values');
  });
});
