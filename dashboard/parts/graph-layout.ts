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
const [GAP_ACROSS, GAP_DOWN, MARGIN] = [16, 26, 2];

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

/** Each box goes below its lowest input. One that only passes rows from one box to another then sinks, to leave room above. */
function depthsOf(boxes: readonly Box[]): Map<string, number> {
  const depths = new Map<string, number>();
  for (const { id, inputs } of boxes)
    depths.set(id, Math.max(-1, ...inputs.map((input) => depths.get(input)!)) + 1);
  for (const { id, inputs } of boxes.toReversed()) {
    const readers = boxes.filter((box) => box.inputs.includes(id));
    if (readers.length === 1 && inputs.length < 2) depths.set(id, depths.get(readers[0].id)! - 1);
  }
  return depths;
}

/** Edges that skip rows get slots of their own, so that none crosses a box. */
function rowsOf(boxes: readonly Box[], depths: ReadonlyMap<string, number>): Slot[][] {
  const rows: Slot[][] = [];
  const chains = new Map<string, Slot[]>();
  const add = (origin: string, row: number, above: Slot[], box?: Box): Slot => {
    const slot = { box, origin, row, above, centre: 0 };
    (rows[row] ??= []).push(slot);
    return slot;
  };
  for (const box of boxes) {
    const inputs = [...new Set(box.inputs)].map((id) => chains.get(id)!);
    const row = depths.get(box.id)!;
    const above = inputs.map((chain) => {
      const [{ origin, row: first }] = chain;
      while (first + chain.length < row) chain.push(add(origin, first + chain.length, [chain.at(-1)!]));
      return chain[row - 1 - first];
    });
    chains.set(box.id, [add(box.id, row, above, box)]);
  }
  return rows;
}

const lengthOf = (row: readonly Slot[]): number =>
  row.reduce((length, slot) => length + GAP_ACROSS + widthOf(slot), -GAP_ACROSS);

/** Sets each slot as near to its `neighbours` in the next row as its own row and the `width` allow. */
function spread(row: Slot[], width: number, neighbours: (slot: Slot) => Slot[]): void {
  const wishes = new Map(
    row.map((slot) => [slot, mean(neighbours(slot).map(({ centre }) => centre)) || slot.centre]),
  );
  row.sort((a, b) => wishes.get(a)! - wishes.get(b)!);
  // Slots that would overlap move as a group, to the mean of where each would have the group begin.
  const groups: { slots: Slot[]; left: number }[] = [];
  const offsetIn = (slots: Slot[], at: number): number =>
    lengthOf(slots.slice(0, at + 1)) - widthOf(slots[at]) / 2;
  const grouped = (slots: Slot[]): (typeof groups)[number] => {
    const wished = mean(slots.map((slot, at) => wishes.get(slot)! - MARGIN - offsetIn(slots, at)));
    return { slots, left: Math.max(0, Math.min(width - lengthOf(slots), wished)) };
  };
  for (const slot of row) {
    let group = grouped([slot]);
    while (
      groups.length > 0 &&
      groups.at(-1)!.left + lengthOf(groups.at(-1)!.slots) + GAP_ACROSS > group.left
    )
      group = grouped([...groups.pop()!.slots, ...group.slots]);
    groups.push(group);
  }
  for (const { slots, left } of groups)
    slots.forEach((slot, at) => (slot.centre = MARGIN + left + offsetIn(slots, at)));
}

/** Lays a graph out from top to bottom. Each of `boxes` comes after its inputs. If `isNarrow`, each has a row of its own. */
export function layOut(boxes: readonly Box[], isNarrow: boolean): GraphLayout {
  const rows = rowsOf(boxes, isNarrow ? new Map(boxes.map(({ id }, at) => [id, at])) : depthsOf(boxes));
  const slots = rows.flat();
  const width = Math.max(...rows.map(lengthOf));
  const below = (slot: Slot): Slot[] => rows[slot.row + 1]?.filter(({ above }) => above.includes(slot)) ?? [];
  for (const slot of slots) slot.centre = width / 2;
  for (const row of rows) spread(row, width, ({ above }) => above);
  for (const row of rows.toReversed()) spread(row, width, below);
  for (const row of rows.slice(1)) spread(row, width, ({ above }) => above);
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
    width: width + 2 * MARGIN,
    height: tops.at(-1)! - GAP_DOWN,
    places: new Map(
      slots.flatMap(({ box, centre, row }) =>
        box ? [[box.id, { left: centre - BOX_WIDTH / 2, top: tops[row] }]] : [],
      ),
    ),
    edges: slots.flatMap((slot) => slot.above.map((from) => edgeOf(from, slot))),
  };
}
