// Makes one call of the C library, or of Node's `fs`, fail. Load it before the program: in a test, or with --require and the fault in FAULT.
const fs = require('node:fs');
const { errno } = require('node:os').constants;

const NO_SYSTEM_CALL = /^(__errno_location|strerror|mallopt)$/;
let fault = {};
let made = [];

/** The `call` fails with `error` at its `turn`, and from then on if it `lasts`. Gives the list that all calls go into. */
exports.arm = (next = {}) => {
  fault = { ...next, seen: 0 };
  made = [];
  return made;
};

function fails(name) {
  made.push(name);
  if (name !== fault.call) return false;
  const turn = fault.seen++;
  return fault.lasts ? turn >= fault.turn : turn === fault.turn;
}

function failing(ffi, symbol, real) {
  const nameOf = ([number]) => (symbol === 'syscall' ? `syscall ${number}` : symbol);
  const fail = (args) => {
    // The descriptor is gone either way.
    if (symbol === 'close') real(...args);
    ffi.errno(errno[fault.error]);
    return symbol.endsWith('_r') ? errno[fault.error] : -1;
  };
  const async = (...args) => {
    if (!fails(nameOf(args))) return real.async(...args);
    setImmediate(() => args.at(-1)(null, fail(args.slice(0, -1))));
  };
  return Object.assign((...args) => (fails(nameOf(args)) ? fail(args) : real(...args)), { async });
}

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

/** Only the program's own calls count, and not those by which it or Node loads code. */
const isTheProgram = (stack) => /\/dist\/(part-|kitesync-library)/.test(stack.split('\n')[2]);
const { writeFileSync } = fs;
for (const [name, real] of Object.entries(fs).filter(([each]) => each.endsWith('Sync'))) {
  fs[name] = Object.assign((...args) => {
    if (!isTheProgram(new Error().stack) || !fails(name)) return real(...args);
    if (name === 'closeSync') real(...args);
    const { error: code } = fault;
    throw Object.assign(new Error(`${code}: injected, ${name}`), { code, errno: -errno[code], syscall: name });
  }, real);
}

if (process.env.FAULT) {
  const { log, ...given } = JSON.parse(process.env.FAULT);
  const calls = exports.arm(given);
  process.on('exit', () => writeFileSync(log, JSON.stringify(calls)));
}
