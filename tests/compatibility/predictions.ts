const ROWS = 6;

/** What a model adds to the first rows of a frame, as JSON holds it. */
export async function predictionsOf(model, frame) {
  const inputs = (await frame.columns()).filter((name) => name !== 'id');
  const rows = await model.transform(frame.filter(`id < ${ROWS}`)).collect();
  const added = rows.map((row) =>
    Object.fromEntries(Object.entries(row).filter(([name]) => !inputs.includes(name))),
  );
  return JSON.parse(JSON.stringify(added));
}
