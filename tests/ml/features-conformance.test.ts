import * as ml from 'freshet/ml';
import { conforms } from '../support/conformance.js';
import { seeded } from '../support/random.js';

const random = seeded(8);
const rows = Array.from({ length: 36 }, (_, n) => {
  const words = Array.from({ length: n % 6 }, () => random.pick(['The', 'tea', 'of', 'jam', 'Öl']));
  const x = random.next();
  return {
    text: words.join(' '),
    words,
    x,
    features: n % 4 ? ml.Vector.dense([x, n % 3, n % 2]) : ml.Vector.sparse(3, [1], [n % 3]),
    label: n % 3,
    user: `u${n % 7}`,
    item: n % 5,
    rating: 1 + (n % 4),
  };
});
const schema =
  'text string, words array<string>, x double, features vector, label int, user string, item int, rating double';

const select = {
  outputCol: 'out',
  featureType: 'continuous',
  labelType: 'categorical',
  selectionThreshold: 2,
};
for (const [name, inputCol, params] of [
  ['Tokenizer', 'text'],
  ['RegexTokenizer', 'text', { pattern: '\\p{L}+', gaps: false }],
  ['StopWordsRemover', 'words'],
  ['HashingTF', 'words'],
  ['CountVectorizer', 'words', { vocabSize: 3 }],
  ['IDF', 'features'],
  ['Normalizer', 'features', { p: Infinity }],
  ['PolynomialExpansion', 'features', { degree: 3 }],
  ['Binarizer', 'features', { threshold: 0.5 }],
  ['PCA', 'features', { k: 2 }],
  ['UnivariateFeatureSelector', undefined, select],
  ['RobustScaler', 'features', { withCentering: true }],
  ['VectorSlicer', 'features', { indices: [2, 1] }],
  ['Interaction', undefined, { inputCols: ['x', 'features'], outputCol: 'out' }],
  ['TargetEncoder', 'user', { labelCol: 'rating', targetType: 'continuous', smoothing: 2 }],
  ['IsotonicRegression', undefined, { featureIndex: 1 }],
  ['ALS', undefined, { rank: 3 }],
]) {
  conforms(name, () => new ml[name]({ ...(inputCol && { inputCol, outputCol: 'out' }), ...params }), {
    rows,
    schema,
  });
}
