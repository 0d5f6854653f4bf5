import {
  chmodSync,
  chownSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { warmCaches } from '../../scripts/warm-caches.js';
import { CodeCache } from '../../src/cli/launcher/code-cache.ts';
import { isRoot, KITESYNC, NOBODY, run, sandbox, unprivileged } from '../support/run.js';
import { build, read } from '../support/tree.js';

const DIST = dirname(KITESYNC);
const cachesIn = (directory) =>
  (existsSync(directory) ? readdirSync(directory) : []).filter((name) => name.includes('.cache'));

/** The program as a Node finds it that did not build it. Its user has a home, and may write to the package only if it `isOwn`. */
function install({ isOwn = false } = {}) {
  const cwd = build(sandbox(), { 'dist/': {}, 'home/': {}, 'src/f': 'text' });
  for (const name of readdirSync(DIST).filter((each) => /\.js(on)?$/.test(each)))
    copyFileSync(`${DIST}/${name}`, `${cwd}/dist/${name}`);
  symlinkSync(`${DIST}/../node_modules`, `${cwd}/node_modules`);
  if (isRoot) chownSync(`${cwd}/home`, NOBODY, NOBODY);
  chmodSync(`${cwd}/dist`, isOwn ? 0o755 : 0o555);
  onTestFinished(() => chmodSync(`${cwd}/dist`, 0o755));
  const copy = async ({ words = [], env, user = isOwn ? {} : unprivileged } = {}) => {
    const options = { cwd, env: { HOME: `${cwd}/home`, ...env }, ...user };
    expect(await run(`${cwd}/dist/kitesync.js`, ['-rI', ...words, 'src/', 'home/copy'], options)).toEqual({
      code: 0,
      stdout: '',
      stderr: '',
    });
  };
  return { cwd, copy, directory: `${cwd}/home/.cache/kitesync` };
}

test('the build leaves compiled code for each part that runs here, named for the Node that made it', () => {
  for (const part of readdirSync(DIST).filter((name) => /^part-(?!windows).*\.js$/.test(name)))
    expect(cachesIn(DIST)).toContainEqual(
      expect.stringMatching(`^${part.slice(0, -3)}-v[\\d.]+-\\w+-\\w+-\\d+\\.cache$`),
    );
});

test('nothing is saved by a dry run, inside a tree that is copied, when switched off, or without a home of its own', async () => {
  const { cwd, copy } = install();
  await copy({ words: ['-n'] });
  expect(readdirSync(`${cwd}/home`)).toEqual([]);
  await copy({ env: { HOME: `${cwd}/home/copy` } });
  expect(readdirSync(`${cwd}/home/copy`)).toEqual(['f']);
  await copy({ env: { KITESYNC_NO_CODE_CACHE: '1' } });
  await copy({ env: { HOME: `${cwd}/home/absent` } });
  if (isRoot) {
    // As under sudo.
    chownSync(`${cwd}/dist`, NOBODY, NOBODY);
    await copy({ user: {} });
  }
  expect([readdirSync(`${cwd}/home`), cachesIn(`${cwd}/dist`)]).toEqual([['copy'], []]);
});

test("a long run saves nothing, but the build's runs do, however slow they are", async () => {
  const { cwd, copy } = install({ isOwn: true });
  writeFileSync(`${cwd}/slow.cjs`, 'process.uptime = () => 600;');
  const env = { NODE_OPTIONS: `--require=${cwd}/slow.cjs` };
  await copy({ env });
  expect(cachesIn(`${cwd}/dist`)).toEqual([]);
  warmCaches([`${cwd}/dist/kitesync.js`], { hasShell: false, env });
  expect(cachesIn(`${cwd}/dist`).join()).toContain('part-local');
});

test("the package's owner saves beside it, and runs that start at once leave one whole file", async () => {
  const { cwd, copy, directory } = install({ isOwn: true });
  await Promise.all([copy(), copy()]);
  const [name, ...others] = cachesIn(`${cwd}/dist`);
  expect([others, existsSync(directory)]).toEqual([[], false]);
  const { ino } = statSync(`${cwd}/dist/${name}`);
  await copy();
  expect(statSync(`${cwd}/dist/${name}`).ino).toBe(ino);
});

test('anyone else saves once in their home, and does not run a file that is damaged, open to others or not the one saved', async () => {
  const { cwd, copy, directory } = install();
  await copy();
  const [name] = cachesIn(directory);
  const path = `${directory}/${name}`;
  expect([statSync(directory).mode & 0o777, statSync(path).mode & 0o777]).toEqual([0o700, 0o600]);
  const isReplacedAfter = async (change) => {
    change();
    const { ino } = statSync(path);
    await copy();
    return statSync(path).ino !== ino;
  };
  const changes = {
    truncated: () => truncateSync(path, 100_000),
    zeroed: () => writeFileSync(path, readFileSync(path).fill(0, 50_000, 54_096)),
    writable: () => chmodSync(path, 0o620),
    copied() {
      copyFileSync(path, `${path}.1`);
      if (isRoot) chownSync(`${path}.1`, NOBODY, NOBODY);
      renameSync(`${path}.1`, path);
    },
    ...(isRoot && { foreign: () => [chownSync(path, 1, 1), chmodSync(path, 0o644)] }),
  };
  expect(await isReplacedAfter(() => {})).toBe(false);
  for (const [how, change] of Object.entries(changes)) expect(await isReplacedAfter(change), how).toBe(true);
  expect(read(cwd, 'home/copy/f')).toBe('text');
});

test('XDG_CACHE_HOME is followed, and what other Nodes left there long ago is removed', async () => {
  const { cwd, copy } = install();
  const directory = `${cwd}/home/kitesync`;
  mkdirSync(directory);
  if (isRoot) chownSync(directory, NOBODY, NOBODY);
  for (const name of ['part-old.cache', 'part-new.cache', 'other.cache']) writeFileSync(`${directory}/${name}`, '');
  for (const name of ['part-old.cache', 'other.cache']) utimesSync(`${directory}/${name}`, 0, 0);
  await copy({ env: { XDG_CACHE_HOME: `${cwd}/home` } });
  expect(cachesIn(directory).sort()).toEqual(['other.cache', expect.stringMatching(/^part-local-/), 'part-new.cache']);
});

test.skipIf(process.platform !== 'linux' || !process.report.getReport().header.glibcVersionRuntime)(
  "a local copy loads no other part, and neither Node's streams nor the FFI's own loader",
  async () => {
    const hook = `process.on('exit', () => require('node:fs').writeSync(1, process.moduleLoadList.join('\\n')));`;
    const cwd = build(sandbox(), { 'hook.cjs': hook, 'dist/': {}, f: 'text' });
    for (const name of readdirSync(DIST).filter((each) =>
      /^(kitesync\.js|package\.json|part-local-\w+\.js)$/.test(each),
    ))
      copyFileSync(`${DIST}/${name}`, `${cwd}/dist/${name}`);
    symlinkSync(`${DIST}/../node_modules`, `${cwd}/node_modules`);
    // -X needs the FFI.
    const { code, stdout } = await run('node', ['-r', './hook.cjs', 'dist/kitesync.js', '-aX', 'f', 'g'], { cwd });
    expect([code, stdout.match(/NativeModule (stream|net|worker_threads|crypto|zlib)$/gm)]).toEqual([0, null]);
  },
);

test('a run in which V8 has dropped much of its code leaves the saved code as it is', () => {
  const directory = build(sandbox(), { script: '' });
  const open = () => new CodeCache(directory, 'script', statSync(`${directory}/script`));
  const lengthAfter = (kind, length) => {
    const cache = open();
    cache.read();
    cache.keep({ createCachedData: () => Buffer.alloc(length) }, kind, []);
    return open().read().length;
  };
  expect([lengthAfter('one', 1000), lengthAfter('two', 600), lengthAfter('two', 1200)]).toEqual([1000, 1000, 1200]);
});
