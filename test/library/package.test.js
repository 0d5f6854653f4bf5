// The package as its users get it.
import { lstatSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import * as esbuild from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { fromNpm } from '../../scripts/from-npm.js';
import { AS_OURSELVES } from '../support/daemons.js';
import { LIBRARY, run, sandbox } from '../support/run.js';
import { build, read } from '../support/tree.js';

const { bin, engines, version } = JSON.parse(readFileSync('package.json', 'utf8'));
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_(registry|cache|userconfig|globalconfig))/i.test(name),
  ),
);

async function shell(script, cwd) {
  const { code, stdout, stderr } = await run('bash', ['-ec', script], { cwd, env });
  expect(code, `${script}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** A copy of the checkout, so that its build does not disturb the other tests. */
async function checkout() {
  const copy = sandbox();
  await shell(
    `git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -cT - | tar -xC ${copy}`,
  );
  await shell('git init -q; git add .; git -c user.name=test -c user.email=test@localhost commit -qm test', copy);
  return copy;
}

let copy;
let tarball;
beforeAll(async () => {
  copy = await checkout();
  tarball = `${copy}/${(await shell(`ln -s ${process.cwd()}/node_modules; npm pack --silent`, copy)).trim()}`;
});

const npmInstall = (words, cwd) => shell(`npm install --prefer-offline --no-audit --no-fund ${words}`, cwd);
const project = () =>
  build(sandbox(), { 'package.json': '{ "type": "module" }', 'src/a': 'a', 'src/b.tmp': '', 'db.conf': 'dbname: db' });

/** Needs the fast storage, a call thread, and a daemon's worker. Prints `a`. */
const USE = `async function use({ sync, startDaemon }) {
  const { once } = process.getBuiltinModule('node:events'), fs = process.getBuiltinModule('node:fs');
  await sync('src/', 'plain', { archive: true });
  const started = once(process, 'worker');
  await sync('src/', fs.mkdtempSync('copy'), { archive: true, xattrs: true, env: { KITESYNC_THREADS: 'always' } });
  (await started)[0].on('error', (error) => { throw error; });
  fs.writeFileSync('rsyncd.conf', \`${AS_OURSELVES}[m]\npath = \${process.cwd()}/src\`);
  const daemon = await startDaemon({ config: 'rsyncd.conf', port: 0, address: '127.0.0.1', onLog() {} });
  const pulled = fs.mkdtempSync('copy');
  await sync(\`rsync://127.0.0.1:\${daemon.port}/m/\`, pulled, { archive: true, compress: true });
  await daemon.close();
  console.log(fs.readFileSync(pulled + '/a', 'utf8'));
}`;
const USERS = {
  'import.mjs': `import * as kitesync from 'kitesync';\n${USE}\nuse(kitesync);`,
  'require.cjs': `${USE}\nuse(require('kitesync'));`,
};

describe('installed by npm from a tarball', () => {
  let cwd;
  beforeAll(async () => {
    cwd = build(project(), USERS);
    await npmInstall(tarball, cwd);
  });

  test('the five programs, the examples and the completions work', async () => {
    const here = (script) => shell(`PATH=$PWD/node_modules/.bin:$PATH; K=node_modules/kitesync; ${script}`, cwd);
    for (const name of Object.keys(bin)) {
      expect(await here(`${name} --version`)).toContain(version);
      expect(read(cwd, `node_modules/kitesync/dist/man/${name}.1`)).toContain(`.TH ${name.toUpperCase()} 1`);
      await here(`zsh -n $K/dist/completions/_${name}; bash -n $K/dist/completions/${name}.bash`);
    }
    await here(
      'kitesync -az --no-W src/ one; kitedist -c src localhost:two; kitepup init repo --keys keys; kitesyncdb --db=db.conf --init',
    );
    expect(
      await here(
        '. $K/dist/completions/kitepup.bash; COMP_WORDS=(kitepup --ro); COMP_CWORD=1; _kitepup; echo $COMPREPLY',
      ),
    ).toBe('--root\n');

    expect(readdirSync(`${cwd}/node_modules/kitesync/examples`).sort()).toEqual(['backup.js', 'daemon.js', 'store.js']);
    expect(await here('node $K/examples/backup.js src/ three')).toBe('create .\ncreate a\n1 files copied\n');
    expect(await here('node $K/examples/daemon.js src')).toContain('a 1\n');
    await here('kitesync -r --source-fs="module:$K/examples/store.js?src" / four');
    expect(['one/a', 'two/a', 'four/a'].map((path) => read(cwd, path))).toEqual(['a', 'a', 'a']);
  });

  test('the oldest Node requires it, and gets the classes that it imports', async () => {
    const node = `${fromNpm(`node-linux-${process.arch}`, `${engines.node.replace('>=', '')}.0`)}/bin/node`;
    const compare = `const required = require('kitesync');
      import('kitesync').then((imported) => {
        const same = Object.keys(imported).filter((name) => imported[name] === required[name]);
        console.log(same.length, Object.keys(required).length);
      });`;
    writeFileSync(`${cwd}/compare.cjs`, compare);
    const count = Object.keys(await import(LIBRARY)).length;
    expect(await shell(`${node} require.cjs 2>&1; ${node} compare.cjs`, cwd)).toBe(`a\n${count} ${count}\n`);
  });

  test('both kinds of module have its types', async () => {
    const typed = `import { KitesyncError, startDaemon, sync, type SyncOptions } from 'kitesync';
      export const error = new KitesyncError('', 1);
      export const released = (options: SyncOptions): string | number | readonly string[] => options.tempDir || '';
      sync('a', 'b', { archive: true, maxDelete: 3 }).then(({ filesTransferred }) => filesTransferred.toFixed());
      sync([new URL('file:///a'), 'b'], Buffer.from('c'), { linkDest: [Buffer.from('d')] });
      startDaemon({ config: new URL('file:///a') });
      // @ts-expect-error
      sync('a', 'b', { archiv: true });`;
    const same = "import { error as required } from './typed.cjs';\nexport const same: KitesyncError = required;";
    build(cwd, { 'typed.cts': typed, 'typed.mts': `${typed}\n${same}` });
    await shell(`${resolve('node_modules/.bin/tsc')} --noEmit --strict --module node16 --types node typed.?ts`, cwd);
  });

  test.each([
    ['import.mjs', 'esm'],
    ['import.mjs', 'cjs'],
    ['require.cjs', 'esm'],
    ['require.cjs', 'cjs'],
  ])('%s, bundled as %s, loses nothing, and says what to do once it is moved away', async (entry, format) => {
    const name = `${entry}.${format === 'esm' ? 'mjs' : 'cjs'}`;
    const options = { absWorkingDir: cwd, entryPoints: [entry], outfile: `out/${name}`, format };
    expect((await esbuild.build({ ...options, bundle: true, minify: true, platform: 'node' })).warnings).toEqual([]);
    expect(await shell(`node out/${name} 2>&1`, cwd)).toBe('a\n');
    const away = build(sandbox(), { [name]: read(cwd, `out/${name}`), 'src/a': 'a' });
    const { code, stderr } = await run(process.execPath, [name], { cwd: away });
    expect(stderr).toMatch(/KITESYNC_BUNDLED.* Install kitesync where/);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/--xattrs is not supported/)]);
    expect(read(away, 'plain/a')).toBe('a');
  });
});

/** ACLs need the FFI, and these codecs each need a dependency. */
const copyWith = (kitesync) => `${kitesync} -aAz --zc=zlib --cc=md4 src/ copy; cat copy/a`;

test.each(['10.9.4', '11.19.1'])("the README's install command prints no warning, with npm %s", async (npm) => {
  const [command] = /npm pack .*?(?= +#|$)/m.exec(readFileSync('README.md', 'utf8'));
  expect(readFileSync('docs/install.md', 'utf8')).toContain(command);
  const cwd = project();
  const script = `npm() { node ${fromNpm('npm', npm)}/bin/npm-cli.js "$@"; }; ${command.replace('~', cwd)}`;
  const printed = await shell(`{ ${script}; } 2>&1`, await checkout());
  // The user's own .npmrc is no concern of ours.
  expect(printed.replace(/^npm warn Unknown \w+ config .*/gm, '')).not.toMatch(/warn|error/i);
  expect(await shell(copyWith('.local/bin/kitesync'), cwd)).toBe('a');
});

test('npm installs it from a git URL', async () => {
  const cwd = project();
  await npmInstall(`git+file://${copy}`, cwd);
  expect(await shell(copyWith('node_modules/.bin/kitesync'), cwd)).toBe('a');
});

test('npm installs it from a git URL for the whole machine, over an earlier install', async () => {
  const cwd = build(project(), { 'usr/lib/node_modules/kitesync/package.json': '{ "name": "kitesync" }' });
  await npmInstall(`-g --prefix=usr git+file://${copy}`, cwd);
  expect(lstatSync(`${cwd}/usr/lib/node_modules/kitesync`).isDirectory()).toBe(true);
  expect(readdirSync(`${cwd}/usr/bin`).sort()).toEqual(Object.keys(bin).sort());
  expect(await shell(`${copyWith('usr/bin/kitesync')}; usr/bin/kitepup init repo --keys keys >&2`, cwd)).toBe('a');
});

test('pnpm installs it, with no script to approve', async () => {
  const cwd = build(project(), USERS);
  const store = resolve('node_modules/.cache/pnpm');
  const pnpm = `${fromNpm('pnpm', '12.29.0')}/pnpm --store-dir=${store} --registry="$(npm config get registry)"`;
  await shell(`${pnpm} add --prefer-offline ${tarball}`, cwd);
  expect(await shell(`${copyWith('node_modules/.bin/kitesync')}; node import.mjs`, cwd)).toBe('aa\n');
});
