// Becomes dist/launcher.js. It runs a program from the one bundle that has them all, with the compiled code that the
// build saved. V8 takes that only if it is the same V8, and otherwise compiles as usual.
const { readFileSync, writeFileSync } = require('node:fs');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const BUNDLE = `${__dirname}/programs.js`;
const CACHE = `${__dirname}/programs.cache`;

function readCache() {
  try {
    return readFileSync(CACHE);
  } catch {
    return undefined;
  }
}

const script = new Script(readFileSync(BUNDLE, 'latin1'), { filename: BUNDLE, cachedData: readCache() });

exports.launch = (name) => script.runInThisContext()(require, pathToFileURL(BUNDLE).href)[name]();
exports.saveCache = () => writeFileSync(CACHE, script.createCachedData());
