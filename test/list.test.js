import { expect, test } from 'vitest';
import { List } from '../dist/internals.js';

test('a list keeps its order, and reports each removal once', () => {
  const removed = [];
  const list = new List((item) => removed.push([item, list.size]));
  const [, b] = ['a', 'b', 'c'].map((item) => list.add(item));
  b.remove();
  b.remove();
  expect([list.first, ...list]).toEqual(['a', 'a', 'c']);
  expect([list.shift(), list.shift(), list.shift()]).toEqual(['a', 'c', undefined]);
  expect(removed).toEqual([
    ['b', 2],
    ['a', 1],
    ['c', 0],
  ]);
});

test('an iterator goes on past the removal of its own item and of the next', () => {
  const list = new List();
  const links = [0, 1, 2, 3].map((item) => list.add(item));
  const seen = [];
  for (const item of list) {
    seen.push(item);
    if (item === 0) for (const link of links.slice(0, 2)) link.remove();
  }
  expect(seen).toEqual([0, 2, 3]);
});
