// Usage: <module> <function> [argument...]. Prints what the function returns. If that is a function,
// it is a round, and runs again for each line of input.
// It imports nothing up front, since a pool would then find Node's modules loaded for it.
const [file, name, ...args] = process.argv.slice(2);
const result = await (await import(`./${file}.js`))[name](...args);
if (typeof result === 'function') {
  const { createInterface } = await import('node:readline');
  const round = async () => console.log(`${await result()} more`);
  await round();
  for await (const _ of createInterface(process.stdin)) await round();
} else {
  console.log(result);
}
process.exit();
