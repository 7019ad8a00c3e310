// Seeded random choices, so that every contender gets the same input in every run.

const WORDS = `account address amber basket bridge button cable candle change cotton delivery engine
  evening fabric garden harbour island jacket kettle ladder letter market meadow needle number
  orange packet pencil question ribbon river saddle signal thread ticket valley window winter the
  of and to in is with for café Zürich`.split(/\s+/);

/** @param {number} seed a positive integer */
export function seeded(seed) {
  let state = seed;
  const fraction = () => {
    state = (state * 48271) % 0x7fffffff;
    return state / 0x7fffffff;
  };
  /** Both ends are included. @param {number} low @param {number} high */
  const between = (low, high) => low + Math.floor(fraction() * (high - low + 1));
  /** @template T @param {T[]} choices */
  const oneOf = (choices) => choices[between(0, choices.length - 1)];
  /** @template T @param {number} low @param {number} high @param {() => T} make */
  const several = (low, high, make) => {
    const made = [];
    for (let left = between(low, high); left > 0; left--) made.push(make());
    return made;
  };
  return {
    between,
    oneOf,
    several,
    chance: (/** @type {number} */ probability) => fraction() < probability,
    /** @param {number} low @param {number} high */
    words: (low, high) => several(low, high, () => oneOf(WORDS)).join(' '),
  };
}
