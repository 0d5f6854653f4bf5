// kitedist's files of format 1 must still open. write-kitedist-records.sh made the archive.
import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { KITEDIST } from '../support/kitedist.js';
import { run, SHELL, sandbox, sh } from '../support/run.js';
import { names, read } from '../support/tree.js';

test('a record shows, rolls back and goes on, and pending commands are run', async () => {
  const cwd = sandbox();
  await sh(`tar -xzpf '${resolve('test/promises/kitedist-format-1.tar.gz')}' --no-same-owner`, cwd);
  async function succeed(...args) {
    const { code, stdout, stderr } = await run(KITEDIST, ['-P', SHELL, ...args], { cwd, env: { HOME: cwd } });
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  }
  const live = () => ['page', 'uploads/file'].map((file) => read(cwd, `live/${file}`).trim());

  const [, oldest] = /passed +keeps \S+ (\S+)/.exec(await succeed('--status'));
  expect(await succeed('app')).toMatch(/^host +unchanged/m);
  for (let time = 0; time < 2; time++) await succeed('--rollback');
  expect(live()).toEqual(['second', 'uploaded']);
  await succeed(`--rollback=${oldest}`);
  expect(live()).toEqual(['first', 'uploaded']);

  writeFileSync(`${cwd}/site/page`, 'fourth');
  mkdirSync(`${cwd}/ready`);
  await succeed();
  expect([...live(), read(cwd, 'ready/files')]).toEqual(['fourth', 'uploaded', 'copy\n']);
  expect(names(cwd).filter((name) => name.startsWith('live.release-'))).toHaveLength(3);
});
