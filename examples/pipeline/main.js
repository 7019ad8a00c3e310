// An image pipeline as a graph: isolates paint and encode, kernels filter, and this thread saves.
//
//   node examples/pipeline/main.js [folder]   writes soft.png and outline.png there
//   node examples/pipeline/main.js --dot      prints the graph for Graphviz
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Graph, loadKernels, loadTasks, shared, ThreadPool } from 'bobbin';

const SIDE = 1024;
const [folder = '.'] = process.argv.slice(2);

const { blur, edges, mean, threshold } = loadKernels(
  new URL('../../out/dev/bin/filters.so', import.meta.url),
);
const { paint, encode } = loadTasks(new URL('./tasks.js', import.meta.url));
const [photo, soft, slopes, outline] = Array.from({ length: 4 }, () =>
  shared(Uint8Array, SIDE * SIDE),
);

const graph = new Graph();
const range = [0, SIDE];
const painted = graph.add(paint.with(photo, SIDE), { range });
const blurred = graph.add(blur.with(soft, photo, SIDE), { range, after: [painted] });
const sloped = graph.add(edges.with(slopes, soft, SIDE), { range, after: [blurred] });
const level = graph.add(mean.with(slopes), { after: [sloped] });
const outlined = graph.add(threshold.with(outline, slopes, level), { range: [0, SIDE * SIDE] });

for (const [name, image, ready] of [
  ['soft.png', soft, blurred],
  ['outline.png', outline, outlined],
]) {
  const png = graph.add(encode.with(image, SIDE), { after: [ready] });
  graph.add(writeFile, { args: [join(folder, name), png], label: `save ${name}` });
}

if (folder === '--dot') {
  process.stdout.write(graph.toDot());
} else {
  const results = await new ThreadPool()
    .run(graph)
    .on('node', ({ node, state }) => console.log(`${node.label}: ${state}`));
  console.log(`mean slope: ${results.get(level).toFixed(2)}`);
}
