import { floatText } from '../../core/float-text.js';
import type { Attribute } from '../../core/batch/metadata.js';
import { LEAF, type Tree } from './tree.js';

/** A tree as nested If and Else lines, as Spark prints it. Features and categories that `attributes` names get those names. */
export function treeLines(
  tree: Tree,
  indent: number,
  attributes: Readonly<Record<number, Attribute>> = {},
): string[] {
  const lines: string[] = [];
  const add = (node: number, margin: string): void => {
    const feature = tree.features[node];
    if (feature === LEAF) {
      lines.push(`${margin}Predict: ${floatText(tree.predictions[node])}`);
      return;
    }
    const { name = `feature ${feature}`, labels } = attributes[feature] ?? {};
    const condition = tree.conditions[node];
    const [holds, fails, operand] =
      typeof condition === 'number'
        ? ['<=', '>', floatText(condition)]
        : ['in', 'not in', `{${condition.map((category) => labels?.[category] ?? floatText(category))}}`];
    const missing = (isLeft: number): string => (tree.missingLeft?.[node] === isLeft ? ' or missing' : '');
    lines.push(`${margin}If (${name} ${holds} ${operand}${missing(1)})`);
    add(node + 1, `${margin} `);
    lines.push(`${margin}Else (${name} ${fails} ${operand}${missing(0)})`);
    add(tree.rights[node], `${margin} `);
  };
  add(0, ' '.repeat(indent));
  return lines;
}
