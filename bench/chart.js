// Draws each row's ratio to its fastest peer, with its spread, on a scale of doublings.
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128];
const [LEFT, STEP, TOP, LINE] = [180, 56, 48, 18];

/** @param {number} ratio */
function xOf(ratio) {
  const within = Math.min(Math.max(ratio, TICKS[0]), TICKS.at(-1));
  return Math.round(LEFT + STEP * Math.log2(within / TICKS[0]));
}

/** @param {{ name: string, ratio: number, low: number, high: number }[]} rows */
export function chart(rows) {
  const [width, height] = [xOf(Infinity) + 50, TOP + LINE * rows.length + 8];
  const grid = TICKS.map(
    (tick) =>
      `<path d="M${xOf(tick)} ${TOP - 4}V${height}" stroke="${tick === 1 ? '#333' : '#ddd'}"/><text x="${xOf(tick)}" y="${TOP - 8}" text-anchor="middle">${tick}×</text>`,
  );
  const bars = rows.flatMap(({ name, ratio, low, high }, i) => {
    const y = TOP + LINE * i + LINE / 2;
    return [
      `<text x="${LEFT - 8}" y="${y + 4}" text-anchor="end">${name}</text>`,
      `<path d="M${xOf(1)} ${y}H${xOf(ratio)}" stroke="${ratio < 1 ? '#e69f00' : '#56b4e9'}" stroke-width="12"/>`,
      `<path d="M${xOf(low)} ${y}H${xOf(high)}" stroke="#333"/>`,
      `<text x="${xOf(Math.max(high, 1)) + 5}" y="${y + 4}">${Number(ratio.toPrecision(2))}×</text>`,
    ];
  });
  const title = 'Times as fast as the fastest peer; the thin line is the spread of the rounds';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="white"/>`,
    `<text x="${LEFT}" y="18">${title}</text>`,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
