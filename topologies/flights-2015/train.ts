import { fileURLToPath } from 'node:url';
import { defineTopology, loadTopology } from 'freshet';
import {
  BinaryClassificationEvaluator,
  CrossValidator,
  LogisticRegression,
  OneHotEncoder,
  ParamGridBuilder,
  Pipeline,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';

const scoring = await loadTopology(fileURLToPath(new URL('score.yaml', import.meta.url)));

// Only what is known at departure. A category that training never met is kept, as all zeros.
const categories = ['ORIGIN_AIRPORT', 'DESTINATION_AIRPORT', 'AIRLINE', 'MONTH', 'DAY_OF_WEEK'];
const [indexed, encoded] = ['index', 'is'].map((suffix) => categories.map((name) => `${name}_${suffix}`));
const regression = new LogisticRegression();
const pipeline = new Pipeline([
  new StringIndexer({ inputCols: categories, outputCols: indexed, handleInvalid: 'keep' }),
  new OneHotEncoder({ inputCols: indexed, outputCols: encoded }),
  new VectorAssembler({ inputCols: [...encoded, 'hour', 'DISTANCE', 'DEPARTURE_DELAY'] }),
  regression,
]);
const penalties = Array.from({ length: 10 }, (_, step) => step / 100);

/** Replays the 2015 flights, cross-validates a model of whether one lands late, and saves it for score.yaml. */
export default defineTopology({
  name: 'flights-2015-train',
  params: { ...scoring.params, lastMonth: 12 },
  sources: scoring.sources,
  queries: {
    training: `
      SELECT * EXCLUDE (ARRIVAL_DELAY), CAST(ARRIVAL_DELAY > 0 AS INT) AS label FROM flights
      WHERE regexp_full_match(ORIGIN_AIRPORT, $origin) AND regexp_full_match(AIRLINE, $airline)
        AND DEPARTURE_DELAY IS NOT NULL AND ARRIVAL_DELAY IS NOT NULL AND MONTH <= $lastMonth`,
  },
  sinks: {
    training: {
      to: '../../out/flights-2015/model.json',
      fit: new CrossValidator({
        estimator: pipeline,
        estimatorParamMaps: new ParamGridBuilder().addGrid(regression, 'regParam', penalties).build(),
        evaluator: new BinaryClassificationEvaluator(),
      }),
    },
  },
});
