// Usage: <pool> <folder>. Renders each Markdown file of the folder to an HTML file beside it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { openPool } from '../pools.js';

const [name, folder] = process.argv.slice(2);
const pool = await openPool(name, true, import.meta.dirname);
await Promise.all(
  readdirSync(folder).map(async (file) => {
    const html = await pool.run('render', readFileSync(`${folder}/${file}`, 'utf8'));
    writeFileSync(`${folder}/${file.replace(/md$/, 'html')}`, html);
  }),
);
await pool.close();
