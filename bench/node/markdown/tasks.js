// What the applications' pools run.
import MarkdownIt from 'markdown-it';

export { meet } from '../tasks.js';

const markdown = new MarkdownIt();

/** @param {string} text */
export const render = (text) => markdown.render(text);
