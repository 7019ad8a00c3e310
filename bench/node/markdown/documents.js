// Markdown of the kind that a project's documentation holds, a few kilobytes a page.
import { seeded } from '../random.js';

/** @param {number} count */
export function makeDocuments(count) {
  const { between, chance, oneOf, several, words } = seeded(3141);
  const spans = [
    () => `*${words(1, 3)}*`,
    () => `**${words(1, 2)}**`,
    () => `\`${words(1, 1)}()\``,
    () => `[${words(1, 3)}](https://example.com/${between(1, 999)})`,
  ];
  const sentence = () =>
    `${words(3, 9)} ${chance(0.5) ? oneOf(spans)() : words(1, 3)} ${words(1, 6)}.`;
  const paragraph = () => several(2, 5, sentence).join('\n');
  const tableRow = () => `| ${words(1, 2)} | ${between(1, 9999)} | ${words(2, 6)} |`;
  const statement = () => `if (size < ${between(1, 99)}) log("${words(1, 4)}");`;
  const blocks = [
    paragraph,
    paragraph,
    () => several(3, 6, () => `- ${sentence()}`).join('\n'),
    () => `> ${sentence()}`,
    () => ['```js', ...several(3, 8, statement), '```'].join('\n'),
    () => [tableRow(), '| --- | --: | --- |', ...several(2, 6, tableRow)].join('\n'),
  ];
  const section = () => [`## ${words(2, 5)}`, ...several(2, 4, () => oneOf(blocks)())].join('\n\n');
  const page = () => `# ${words(2, 6)}\n\n${several(2, 8, section).join('\n\n')}\n`;
  return Array.from({ length: count }, page);
}
