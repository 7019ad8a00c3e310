// Usage: <module> <function> [argument]. Prints what the function returns.
const [file, name, argument] = process.argv.slice(2);
console.log(await (await import(`./${file}.js`))[name](argument));
process.exit();
