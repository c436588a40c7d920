import { Session } from 'freshet';
import { Estimator, Model, Pipeline, PipelineModel, Transformer } from 'freshet/ml';
import { afterAll, describe, expect, test } from 'vitest';
import { drive } from './driver.js';
import { folder } from './files.js';

/**
 * What every stage must do. `make` gives a new estimator or transformer, which may be a Pipeline that prepares its own features.
 * `rows` are plain objects with the columns of `schema`, a text like 'x double, features vector'.
 * `predicts: false` is for a stage that `predict` refuses.
 */
export function conforms(name, make, { rows, schema, predicts = true }) {
  const session = new Session({ onWarning() {} });
  const fitted = async (stage = make()) => {
    const frame = session.createDataFrame(rows, schema);
    const model = stage instanceof Estimator ? await stage.fit(frame) : stage;
    return { frame, model, scored: await model.transform(frame).collect() };
  };
  const learned = (model) =>
    model instanceof PipelineModel
      ? model.stages.map(learned)
      : model.bestModel
        ? learned(model.bestModel)
        : (model.models?.map(learned) ?? model.state);

  describe(`${name} conforms`, () => {
    afterAll(() => session.stop());

    test('the same seed gives the same model', async () => {
      const [first, second] = [await fitted(), await fitted()];
      expect(first.scored.length).toBeGreaterThan(0);
      expect(learned(second.model)).toEqual(learned(first.model));
      expect(second.scored).toEqual(first.scored);
    });

    test('save and load change no prediction', async () => {
      const dir = folder();
      const { frame, model, scored } = await fitted();
      await model.save(dir.path('model'));
      const loaded = await Transformer.load(dir.path('model'));
      expect(loaded.constructor).toBe(model.constructor);
      expect(String(loaded)).toBe(String(model));
      expect(await loaded.transform(frame).collect()).toEqual(scored);
      expect(await loaded.transform(frame).schema()).toEqual(await model.transform(frame).schema());

      const stage = make();
      await stage.save(dir.path('stage'));
      expect((await fitted(await stage.constructor.load(dir.path('stage')))).scored).toEqual(scored);
    });

    test('batch, stream and predict agree', async () => {
      const { model, scored } = await fitted();
      const driver = await drive(
        { sources: { e: { from: 'unused', schema } }, build: ({ e }) => ({ out: model.transform(e) }) },
        { batchSize: Math.ceil(rows.length / 3) },
      );
      await driver.send('e', rows);
      expect(driver.read('out')).toEqual(scored);
      if (predicts) expect(rows.map((row) => model.predict(row))).toEqual(scored);
      else expect(() => model.predict(rows[0])).toThrow('use transform');
    });

    test('it works the same inside a pipeline', async () => {
      expect((await fitted(new Pipeline([make()]))).scored).toEqual((await fitted()).scored);
    });

    test('inputs are not mutated', async () => {
      const stage = make();
      const [given, params] = [structuredClone(rows), stage.explainParams()];
      const { frame, model, scored } = await fitted(stage);
      const state = model instanceof Model && structuredClone(learned(model));
      if (predicts) model.predict(rows[0]);
      expect(await model.transform(frame).collect()).toEqual(scored);
      expect(structuredClone(rows)).toEqual(given);
      expect(structuredClone(await frame.collect())).toEqual(given);
      expect(stage.explainParams()).toBe(params);
      if (state) expect(learned(model)).toEqual(state);
    });

    test('an empty frame transforms to no rows, and is refused by fit', async () => {
      const { frame, model } = await fitted();
      expect(await model.transform(frame.limit(0)).collect()).toEqual([]);
      const stage = make();
      if (stage instanceof Estimator)
        await expect(stage.fit(frame.limit(0))).rejects.toThrow(/no (rows|values)/);
    });
  });
}
