// A graph in the language of Graphviz.

import { KernelWork } from '../../kernels/kernel.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import type { GraphNode } from './node.js';

const ESCAPES: Record<string, string> = { '"': '\\"', '\\': '\\\\', '\n': '\\n', '&': '&amp;' };

/** In pieces, since Graphviz reads no string of over 16384 bytes. */
function quote(text: string): string {
  const escaped = (piece: string) =>
    piece.replace(/["\\&\p{Cc}\p{Cs}]/gu, (special) => ESCAPES[special] ?? ' ');
  return `"${text
    .match(/.{1,2048}/gsu)
    ?.map(escaped)
    .join('" + "')}"`;
}

function shapeOf({ spec: { work } }: GraphNode): string {
  if (work instanceof KernelWork) return 'box';
  if (work instanceof IsolatedWork) return 'hexagon';
  return typeof work === 'function' ? 'ellipse' : 'folder';
}

export function toDot(nodes: readonly GraphNode[]): string {
  const lines = nodes.map((node) => {
    const look = `shape=${shapeOf(node)}${node.spec.range ? ', peripheries=2' : ''}`;
    return `  n${node.index} [label=${quote(node.label)}, ${look}];\n`;
  });
  for (const node of nodes) {
    for (const need of new Set(node.needs)) {
      const look = node.spec.args.includes(need) ? '' : ' [style=dashed]';
      lines.push(`  n${need.index} -> n${node.index}${look};\n`);
    }
  }
  return `digraph {\n${lines.join('')}}\n`;
}
