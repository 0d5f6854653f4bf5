// The package as its users get it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { run, sandbox } from '../support/run.js';
import { build, read } from '../support/tree.js';

const { bin, version } = JSON.parse(readFileSync('package.json', 'utf8'));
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

describe.each([
  [
    'a tarball',
    async (copy) => `${copy}/${(await shell(`ln -s ${process.cwd()}/node_modules; npm pack --silent`, copy)).trim()}`,
  ],
  ['a git URL', async (copy) => `git+file://${copy}`],
])('installed from %s', (_, addressOf) => {
  test('the five programs, the library, its types, the examples and the completions work', async () => {
    const cwd = build(sandbox(), {
      'package.json': '{ "type": "module" }',
      'src/a': 'a',
      'src/b.tmp': '',
      'db.conf': 'dbname: db',
    });
    await shell(`npm install --prefer-offline --no-audit --no-fund ${await addressOf(await checkout())}`, cwd);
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

    expect(readdirSync(`${cwd}/node_modules/kitesync/examples`).sort()).toEqual([
      'backup.js',
      'daemon.js',
      'provider.js',
    ]);
    expect(await here('node $K/examples/backup.js src/ three')).toBe('create .\ncreate a\n1 files copied\n');
    expect(await here('node $K/examples/daemon.js src')).toContain('a 1\n');
    await here('kitesync -r --source-fs="module:$K/examples/provider.js?hello" / four');
    expect(['one/a', 'two/a', 'four/greeting.txt'].map((path) => read(cwd, path))).toEqual(['a', 'a', 'hello\n']);

    const use = (options) => `(await sync('a', 'b', ${options})).filesTransferred.toFixed();`;
    writeFileSync(
      `${cwd}/use.ts`,
      `import { sync } from 'kitesync';\n${use('{ archive: true, maxDelete: 3 }')}\n// @ts-expect-error\n${use('{ archiv: true }')}`,
    );
    await here(`${process.cwd()}/node_modules/.bin/tsc --noEmit --strict --module nodenext --types node use.ts`);
  }, 400_000);
});
