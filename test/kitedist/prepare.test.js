// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
// The commands that run in a release before it goes live.
import { rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { releaseScene, TRANSPORTS } from '../support/kitedist.js';
import { build, names, read } from '../support/tree.js';

test('every host is prepared, then one runs once, then they switch; a failure of either switches none', async () => {
  const { cwd, publish, expectRun, served, releases } = releaseScene({ 'src/.env': 'secret' });
  const note = (step) => `${step} "echo ${step} \${HOME##*/} >> ~/../log; test ! -e ~/no-${step}" ;`;
  const distfile = `src -> ( a b ) install -oatomic,remove app ; shared .env ;
    prepare "test -h .env && test $REMFILE = $PWD && test -n $RELEASE" ; ${note('prepare')} ${note('once')} ${note('healthcheck')}`;
  publish('1');
  await expectRun(0, distfile, '-M 1', /shared .env: filled from the sources/);
  expect(read(cwd, 'hosts/log')).toBe('prepare a\nprepare b\nonce a\nhealthcheck a\nhealthcheck b\n');
  publish('2');
  for (const [file, table] of [
    ['b/no-prepare', /^a +skipped.*^b +failed/ms],
    ['a/no-once', /^a +failed.*^b +skipped/ms],
  ]) {
    writeFileSync(`${cwd}/hosts/${file}`, '');
    await expectRun(1, undefined, '', table);
    expect([served(), releases('a').length, releases('b').length]).toEqual(['1 1', 1, 1]);
    rmSync(`${cwd}/hosts/${file}`);
  }
  await expectRun(0, undefined, '-m b', /once/);
  expect(await expectRun(0)).not.toContain('a: once');
});

test.each([
  ['stock rsync', '-oatomic,remove app ;'],
  ['stock rsync', '-oatomic app ; except_pat ( modules\\$ \\\\.log\\$ ) ;'],
  ['protocol 6', '-oatomic,remove app ; except ( modules own.log ) ;'],
])('over %s, with %s what prepare writes stays in its own release', async (transport, install) => {
  const { cwd, publish, expectRun } = releaseScene({ 'src/conf': 'conf' }, TRANSPORTS[transport]);
  const built = (release) => ['conf', 'modules/m'].map((file) => read(cwd, `hosts/a/${release}/${file}`));
  const keepsLog = install.includes('except');
  publish('1');
  await expectRun(
    0,
    `src -> a install ${install} prepare "mkdir -p modules; cat V > modules/m" ; once "cat V >> conf" ;`,
  );
  publish('2');
  await expectRun(0);
  expect([built('app'), built('app.previous')]).toEqual([
    ['conf2', '2'],
    ['conf1', '1'],
  ]);
  if (keepsLog) build(cwd, { 'hosts/a/app/own.log': 'log' });
  await expectRun(0, undefined, '', /^a +unchanged/m);
  await expectRun(0, undefined, '--rollback');
  expect([built('app'), names(cwd, 'hosts/a/app').includes('own.log')]).toEqual([['conf1', '1'], keepsLog]);
});
