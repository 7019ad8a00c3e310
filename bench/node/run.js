// Usage: <module> <function> [argument...]. Prints what the function returns.
const [file, name, ...args] = process.argv.slice(2);
console.log(await (await import(`./${file}.js`))[name](...args));
process.exit();
