// Every name that an earlier release knew must still be known.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { NAMES_BY_KEY } from '../../src/daemon/config/parameters.ts';
import { keyOf } from '../../src/engine/core/config-lines.ts';
import { MANUAL as kitedist } from '../../src/kitedist/manual.ts';
import { MANUAL as kitepup } from '../../src/kitepup/manual.ts';
import { MANUAL as kitesync } from '../../src/kitesync/manual.ts';
import { MANUAL as kitesyncdb } from '../../src/kitesyncdb/manual.ts';
import { MANUAL as netkite } from '../../src/netkite/manual.ts';
import { LIBRARY, program, run, sandbox, sh } from '../support/run.js';
import { build } from '../support/tree.js';

const sections = readFileSync('test/promises/names.txt', 'utf8').matchAll(/^\[(.*)\]$([^[]*)/gm);
const RELEASED = Object.fromEntries([...sections].map(([, title, words]) => [title, words.trim().split(/\s+/)]));
const lacking = (title, isKnown) => RELEASED[title].filter((name) => !isKnown(name));

test.each([kitesync, netkite, kitedist, kitepup, kitesyncdb])('$name has its flags', ({ name, sections }) => {
  const spellingsOf = ({ names, value, unset }) =>
    names.flatMap((each) => [`${each.length > 1 ? '--' : '-'}${each}${value ? '=' : ''}`, unset && `--no-${each}`]);
  const known = sections.flatMap(({ options }) => options).flatMap(spellingsOf);
  expect(lacking(name, (flag) => known.includes(flag))).toEqual([]);
});

test("each of kitepup's commands takes its flags", async () => {
  const { managePackages } = await import(LIBRARY);
  const commands = Object.keys(RELEASED).filter((title) => title.startsWith('kitepup '));
  expect(commands).toHaveLength(14);
  for (const title of commands) {
    // Empty values and operands are refused, but only once the command and its flags have been accepted.
    const words = [title.split(' ')[1], ...RELEASED[title], ''];
    await expect(managePackages(words)).rejects.toThrow(/^usage: kitepup /);
  }
});

test('configuration files have their keys', async () => {
  expect(lacking('rsyncd.conf, without spaces', (key) => NAMES_BY_KEY.has(keyOf(key)))).toEqual([]);
  const cwd = build(sandbox(), {
    empty: '',
    'site/': {},
    Distfile: `site -> host install -o${RELEASED['kitedist -o']} ;`,
    'db.conf': `${RELEASED['checksum database'].join(':\n')}:\ndbname: sums.db\n`,
  });
  const { stdout } = await run(program('netkite'), ['-f', 'empty', '-o'], { cwd });
  expect(lacking('netkite.conf', (key) => `\n${stdout}`.includes(`\n${key} =`))).toEqual([]);
  expect(await run(program('kitesyncdb'), ['--db=db.conf', '--init'], { cwd })).toMatchObject({ code: 0, stderr: '' });
  expect(await run(program('kitedist'), ['-n'], { cwd })).toMatchObject({ code: 0, stderr: '' });
});

test("a program written against the release's types compiles, and runs with its storage provider", async () => {
  const cwd = build(sandbox(), {
    'package.json': '{ "type": "module" }',
    'node_modules/kitesync': { link: dirname(dirname(LIBRARY)) },
    'node_modules/@types': { link: resolve('node_modules/@types') },
    'src/directory/file': 'content',
    'src/link': { link: 'directory/file' },
  });
  copyFileSync('test/promises/program.ts', `${cwd}/program.ts`);
  const flags = RELEASED.SyncOptions.map((key) => (key.endsWith('=') ? `${key.slice(0, -1)}: value` : `${key}: on`));
  writeFileSync(
    `${cwd}/flags.ts`,
    `declare const value: string | number | readonly string[] | false | undefined, on: boolean | 2 | undefined;
    export const flags: import('kitesync').SyncOptions = { ${flags} };`,
  );
  const strictly = '--strict --exactOptionalPropertyTypes --skipLibCheck --module nodenext --types node';
  const compiled = await run(resolve('node_modules/.bin/tsc'), `${strictly} program.ts flags.ts`.split(' '), { cwd });
  expect(compiled).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await sh('node program.js; diff -r --no-dereference src copy', cwd)).toBe('1 file, 7 bytes\nENOENT\n23\n');
});
