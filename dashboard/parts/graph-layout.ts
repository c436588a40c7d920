export interface Box {
  id: string;
  inputs: readonly string[];
  height: number;
}

export interface GraphLayout {
  width: number;
  height: number;
  /** The top left corner of each box. */
  places: Map<string, { left: number; top: number }>;
  /** SVG paths, each with the box that it leaves. */
  edges: { from: string; path: string }[];
}

export const BOX_WIDTH = 224;
const [GAP_ACROSS, GAP_DOWN] = [16, 26];

/** A box, or the place where an edge crosses a row that it does not end in. */
interface Slot {
  box?: Box;
  /** The box whose rows come out of it. */
  origin: string;
  row: number;
  above: Slot[];
  centre: number;
}

const widthOf = ({ box }: Slot): number => (box ? BOX_WIDTH : 0);
const mean = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0) / values.length;

/** Puts each box in the row below its lowest input. Edges that skip rows get slots of their own, so that none crosses a box. */
function rowsOf(boxes: readonly Box[]): Slot[][] {
  const rows: Slot[][] = [];
  const chains = new Map<string, Slot[]>();
  const add = (origin: string, row: number, above: Slot[], box?: Box): Slot => {
    const slot = { box, origin, row, above, centre: 0 };
    (rows[row] ??= []).push(slot);
    return slot;
  };
  for (const box of boxes) {
    const inputs = [...new Set(box.inputs)].map((id) => chains.get(id)!);
    const row = Math.max(-1, ...inputs.map(([slot]) => slot.row)) + 1;
    const above = inputs.map((chain) => {
      const [{ origin, row: first }] = chain;
      while (first + chain.length < row) chain.push(add(origin, first + chain.length, [chain.at(-1)!]));
      return chain[row - 1 - first];
    });
    chains.set(box.id, [add(box.id, row, above, box)]);
  }
  return rows;
}

/** Sets each slot as near to the middle of its inputs as its neighbours allow. */
function spread(row: Slot[]): void {
  const wishOf = ({ above }: Slot): number => mean(above.map(({ centre }) => centre)) || 0;
  row.sort((a, b) => wishOf(a) - wishOf(b));
  let end = -Infinity;
  for (const slot of row) {
    slot.centre = Math.max(wishOf(slot), end + GAP_ACROSS + widthOf(slot) / 2);
    end = slot.centre + widthOf(slot) / 2;
  }
  const drift = mean(row.map((slot) => slot.centre - wishOf(slot)));
  for (const slot of row) slot.centre -= drift;
}

/** Lays a graph out from top to bottom. Each of `boxes` comes after its inputs. */
export function layOut(boxes: readonly Box[]): GraphLayout {
  const rows = rowsOf(boxes);
  rows.forEach(spread);
  const slots = rows.flat();
  const left = Math.min(...slots.map((slot) => slot.centre - widthOf(slot) / 2)) - 2;
  for (const slot of slots) slot.centre -= left;
  const tops = [0];
  for (const row of rows)
    tops.push(tops.at(-1)! + Math.max(...row.map(({ box }) => box?.height ?? 0)) + GAP_DOWN);

  const edgeOf = (from: Slot, to: Slot): GraphLayout['edges'][number] => {
    const [start, end] = [tops[from.row] + (from.box?.height ?? 0), tops[to.row]];
    const middle = end - GAP_DOWN / 2;
    const curve = `C${from.centre} ${middle + 6} ${to.centre} ${middle - 6} ${to.centre} ${end}`;
    return { from: from.origin, path: `M${from.centre} ${start}V${end - GAP_DOWN}${curve}` };
  };
  return {
    width: Math.max(...slots.map((slot) => slot.centre + widthOf(slot) / 2)) + 2,
    height: tops.at(-1)! - GAP_DOWN,
    places: new Map(
      slots.flatMap(({ box, centre, row }) =>
        box ? [[box.id, { left: centre - BOX_WIDTH / 2, top: tops[row] }]] : [],
      ),
    ),
    edges: slots.flatMap((slot) => slot.above.map((from) => edgeOf(from, slot))),
  };
}
