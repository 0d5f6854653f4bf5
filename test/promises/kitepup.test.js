// kitepup's format 2, as write-kitepup-stores.sh had a release write it. The archive's keys sign nothing else.
import { dirname, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { GOLD, KITEPUP } from '../support/kitepup.js';
import { run, SHELL, sandbox, sh } from '../support/run.js';
import { read } from '../support/tree.js';

async function unpack() {
  const cwd = sandbox();
  await sh(`tar -xzpf '${resolve('test/promises/kitepup-format-2.tar.gz')}' --no-same-owner`, cwd);
  const env = { PATH: `${dirname(SHELL)}:${process.env.PATH}`, HOME: cwd };
  async function pup(args, expected = 0) {
    const { code, stdout, stderr } = await run(KITEPUP, args.split(' '), { cwd, env });
    expect(code, `${args}: ${stdout}${stderr}`).toBe(expected);
    return stdout;
  }
  return { cwd, pup, text: (path) => read(cwd, path).trim() };
}

test('reports are read, and hosts keep their pending scripts, originals and rollbacks', async () => {
  const { cwd, pup, text } = await unpack();
  expect(await pup('fleet reports', 2)).toMatch(/^host +failed.*\nrolled-back +current.*app@1\.9-1/m);
  expect(await pup('verify --root host', 2)).toBe('pending after-install script (app)\n');
  await sh('touch host/ready', cwd);
  for (const host of ['host', 'rolled-back']) await pup(`rollback app --root ${host}`);
  await pup(`refresh ${GOLD}`);
  await pup('update --root rolled-back');
  expect([text('host/bin/also'), text('rolled-back/bin/also')]).toEqual(['1.9-1', '1.9-1']);
  await pup('remove app --root host');
  expect(text('host/bin/also')).toBe("the host's own");
});

test('the repository and its mirror go on, with the true versions of their log', async () => {
  const { pup, text } = await unpack();
  expect(await pup('list --repo copy')).toBe('base 2026.01.05\napp 1.9-1\napp 1.12-1\n');
  // With nothing to withdraw, the catalog stays as it was stored.
  await pup(`prune ${GOLD}`);
  await pup(`publish tree ${GOLD} --name app --version 1.12-3`);
  await pup('mirror copy --from repo');
  await pup('update --profile web --root new --from copy --trust first-root.json');
  await pup('update --root rolled-back');
  expect(await pup('list --root rolled-back')).toBe('app 1.12-3\n');
  expect(text('new/bin/app')).toBe('1.12-2');
  expect(await pup('audit --repo copy')).toMatch(/withdraw app@1\.12-2 .*publish app@1\.12-3/s);
});
