import type { Connection } from './connection.js';

interface PlanNode {
  readonly name: string;
  readonly children: readonly PlanNode[];
}

const TEXT_SCAN = /^READ_(CSV|JSON)/;
const LIMIT = /^(STREAMING_)?LIMIT\b/;
/** The operators that take all of their input before they give a row. */
const BLOCKING = /GROUP_BY|AGGREGATE|^ORDER_BY|^TOP_N|^WINDOW/;

/** Whether a query scans text files, and no `LIMIT` can end such a scan early. */
export async function scansWholeTexts(connection: Connection, sql: string): Promise<boolean> {
  const [{ explain_value: plan }] = await connection.rows(`EXPLAIN (FORMAT json) ${sql}`);
  const scans = ({ name, children }: PlanNode, isWhole: boolean): boolean[] =>
    TEXT_SCAN.test(name)
      ? [isWhole]
      : children.flatMap((child) => scans(child, BLOCKING.test(name) || (isWhole && !LIMIT.test(name))));
  const found = (JSON.parse(plan as string) as PlanNode[]).flatMap((root) => scans(root, true));
  return found.length > 0 && !found.includes(false);
}
