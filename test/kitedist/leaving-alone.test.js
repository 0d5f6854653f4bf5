// What a run must leave as it is: a symlink that a final slash goes through.
import { lstatSync, readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { distScene, TRANSPORTS } from '../support/kitedist.js';
import { names, read, snapshot } from '../support/tree.js';

describe.each(Object.entries(TRANSPORTS))('%s', (_, transport) => {
  test.each([
    'lib -> a install lib/ ;',
    'lib -> a install -oremove lib/. ; except lib/libc ;',
    'lib -> a install -ochksym ~/lib// ;',
    'lib/ -> a install ;',
    'lib/. -> a install -owhole . ;',
    '( lib/ other ) -> a install . ;',
    'current/ -> a install lib/ ;',
  ])("%s goes through the host's symlink", async (distfile) => {
    const tree = { 'lib/': { mode: 0o750 }, 'lib/new': 'new', other: '', current: { link: 'lib' } };
    const { cwd, dist } = distScene(
      { ...tree, 'hosts/a/usr/lib/libc': '', 'hosts/a/lib': { link: 'usr/lib' } },
      transport,
    );
    const { code, stdout } = await dist(distfile);
    expect(code, stdout).toBe(0);
    expect([readlinkSync(`${cwd}/hosts/a/lib`), names(cwd, 'hosts/a/usr/lib')]).toEqual(['usr/lib', ['libc', 'new']]);
    expect(lstatSync(`${cwd}/hosts/a/usr/lib`).mode & 0o777).toBe(0o750);
    expect((await dist(undefined, '--check')).code).toBe(0);
  });

  test('a source that is a symlink is followed only with a final slash', async () => {
    const { cwd, dist } = distScene({ 'v1/f': 'f', current: { link: 'v1' }, 'hosts/a/into/': {} }, transport);
    const { code, stdout } = await dist(`current/ -> a install one ;  current/. -> a install -oatomic two ;
      current -> a install into/ ;  current/ :: v1/f`);
    expect(code, stdout).toBe(0);
    expect([read(cwd, 'hosts/a/one/f'), read(cwd, 'hosts/a/two/f')]).toEqual(['f', 'f']);
    expect(readlinkSync(`${cwd}/hosts/a/into/current`)).toBe('v1');
  });

  test('a final slash on what leads to no directory is an error, and replaces nothing', async () => {
    const tree = { 'd/f': '', broken: { link: 'gone' }, 'hosts/a/file': 'kept', 'hosts/a/link': { link: 'gone' } };
    const { cwd, dist } = distScene(tree, transport);
    const before = snapshot(`${cwd}/hosts`);
    for (const distfile of ['d -> a install file/ ;', 'd -> a install link/ ;', 'broken/ -> a install file ;']) {
      expect((await dist(distfile)).code, distfile).toBe(1);
      expect(snapshot(`${cwd}/hosts`), distfile).toEqual(before);
    }
  });
});
