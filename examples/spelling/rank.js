// Orders the words that the search found. The search counts every edit as one, which is quick but
// leaves ties. Here an edit costs less the more often people make it by mistake.

const COST = { doubling: 3, swap: 4, vowel: 6, other: 10, firstLetter: 10 };

/** @param {string | undefined} letter */
const isVowel = (letter) => letter !== undefined && 'aeiou'.includes(letter);

/** The cost of a letter that only this one of the two words has. @param {string} word @param {number} i */
function extraCost(word, i) {
  if (word[i] === word[i - 1]) return COST.doubling;
  const isBesideVowel = isVowel(word[i - 1]) || isVowel(word[i + 1]);
  return isVowel(word[i]) && isBesideVowel ? COST.vowel : COST.other;
}

/** @param {string} a @param {string} b */
function changeCost(a, b) {
  if (a === b) return 0;
  return isVowel(a) && isVowel(b) ? COST.vowel : COST.other;
}

/** The cost of the cheapest edits that turn one word into the other. @param {string} a @param {string} b */
function weightedDistance(a, b) {
  // costs[i][j] is that of the first i letters of `a` and the first j of `b`.
  const costs = Array.from({ length: a.length + 1 }, () => []);
  for (let i = 0; i <= a.length; i++) {
    for (let j = 0; j <= b.length; j++) {
      const ways = i === 0 && j === 0 ? [0] : [];
      if (i > 0) ways.push(costs[i - 1][j] + extraCost(a, i - 1));
      if (j > 0) ways.push(costs[i][j - 1] + extraCost(b, j - 1));
      if (i > 0 && j > 0) ways.push(costs[i - 1][j - 1] + changeCost(a[i - 1], b[j - 1]));
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1])
        ways.push(costs[i - 2][j - 2] + COST.swap);
      costs[i][j] = Math.min(...ways);
    }
  }
  return costs[a.length][b.length] + (a[0] === b[0] ? 0 : COST.firstLetter);
}

/**
 * Gives the candidates with the likeliest first. Those that cost the same keep their order.
 * @param {string} query @param {string[]} candidates
 */
export function rank(query, candidates) {
  return candidates
    .map((word) => ({ word, cost: weightedDistance(query, word) }))
    .sort((a, b) => a.cost - b.cost)
    .map(({ word }) => word);
}
