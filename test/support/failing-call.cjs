// Loaded into a program with --require. It makes one of the program's calls of the C library fail, and lists them all.
// FAULT is JSON: the `side` to act on, a `log` for the list, and the `call`, its `turn`, the `error` and if it `lasts`.
const { writeFileSync } = require('node:fs');
const { errno } = require('node:os').constants;

const { side, log, call, turn, error, lasts } = JSON.parse(process.env.FAULT);
const NO_SYSTEM_CALL = /^(__errno_location|strerror|mallopt)$/;
const made = [];
let seen = 0;

function fails(name) {
  made.push(name);
  if (name !== call) return false;
  seen++;
  return lasts ? seen > turn : seen === turn + 1;
}

function failing(ffi, symbol, real) {
  const nameOf = ([number]) => (symbol === 'syscall' ? `syscall ${number}` : symbol);
  const fail = (args) => {
    // The descriptor is gone either way.
    if (symbol === 'close') real(...args);
    ffi.errno(errno[error]);
    return symbol.endsWith('_r') ? errno[error] : -1;
  };
  const async = (...args) => {
    if (!fails(nameOf(args))) return real.async(...args);
    setImmediate(() => args.at(-1)(null, fail(args.slice(0, -1))));
  };
  return Object.assign((...args) => (fails(nameOf(args)) ? fail(args) : real(...args)), { async });
}

if (process.argv.includes('--server') === (side === 'server')) {
  const { dlopen } = process;
  process.dlopen = (module, path, ...rest) => {
    dlopen(module, path, ...rest);
    if (!path.endsWith('koffi.node')) return;
    const ffi = module.exports;
    const { load } = ffi;
    const libc = load(null);
    const func = (type, ...more) => {
      const [, symbol] = /(\w+)\(/.exec(type) ?? [];
      const real = libc.func(type, ...more);
      return !symbol || NO_SYSTEM_CALL.test(symbol) ? real : failing(ffi, symbol, real);
    };
    ffi.load = (file, ...more) => (file ? load(file, ...more) : { __proto__: libc, func });
  };
  if (log) process.on('exit', () => writeFileSync(log, JSON.stringify(made)));
}
