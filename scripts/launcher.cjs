// Becomes dist/launcher.js. It runs a program from the one bundle that has them all, with the compiled code that the
// build saved if this is the Node that built it.
const { readFileSync, statSync, writeFileSync } = require('node:fs');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const BUNDLE = `${__dirname}/programs.js`;

/** V8 itself compares little more than versions, and trusts the rest. Another build of one version may differ. */
function cachePath() {
  const { version, platform, arch, execPath } = process;
  return `${__dirname}/programs-${version}-${platform}-${arch}-${statSync(execPath).size}.cache`;
}

function readCache() {
  try {
    return readFileSync(cachePath());
  } catch {
    return undefined;
  }
}

const script = new Script(readFileSync(BUNDLE, 'latin1'), { filename: BUNDLE, cachedData: readCache() });

exports.launch = (name) => script.runInThisContext()(require, pathToFileURL(BUNDLE).href)[name]();
exports.saveCache = () => writeFileSync(cachePath(), script.createCachedData());
