// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
// What a failure, a kill or a rollback leaves on the hosts, and what the next run makes of it.
import { readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KITEDIST, releaseScene, TRANSPORTS } from '../support/kitedist.js';
import { build, names, noise, read } from '../support/tree.js';

test('a host that fails its check is put back, and running again takes the release no further', async () => {
  const { cwd, publish, served, expectRun, releases } = releaseScene();
  publish('good');
  await expectRun(
    0,
    'src -> ( a b ) install -oatomic app ; cmdspecial "cat app/V >> started" ; healthcheck "grep -q good $REMFILE/V" ;',
  );
  const [first] = releases('a');
  publish('bad');
  await expectRun(1, undefined, '', /put back to.*^b +skipped/ms);
  await expectRun(1, undefined, '', /b: not switched: the release failed again on a/);
  await expectRun(0, undefined, '--rollback', /nothing to roll back/);
  expect([served(), releases('a'), releases('b')]).toEqual(['good good', [first], [first]]);
  expect([...'ab'].map((host) => read(cwd, `hosts/${host}/started`))).toEqual(['goodbadgoodbadgood', 'good']);
  const metrics = await expectRun(0, undefined, '--status --prometheus', 'kitedist_host_ok{host="a",path="app"} 1');
  expect(metrics).toContain(`release="${first.slice('app.release-'.length)}",health="passed"`);
});

test('--keep lasts, and --rollback=ID takes every host there or none', async () => {
  const { publish, served, expectRun, releases, cwd } = releaseScene();
  publish('1');
  await expectRun(0, 'src -> ( a b ) install -oatomic,remove app ;', '--keep 3');
  const id = releases('a')[0].slice('app.release-'.length);
  publish('2');
  await expectRun(0, undefined, '-m a');
  const only = readlinkSync(`${cwd}/hosts/a/app`).slice('app.release-'.length);
  publish('3');
  await expectRun(0);
  await expectRun(1, undefined, `--rollback=${only}`, /is not on b/);
  await expectRun(0, undefined, `--rollback=${id}`);
  expect([served(), releases('a').length]).toEqual(['1 1', 3]);
});

test.each(Object.entries(TRANSPORTS))(
  'over %s, what a host has written outlives its releases',
  async (_, transport) => {
    const tree = { 'src/etc/local.conf': 'default', 'hosts/a/app/V': 'by hand', 'hosts/a/app/var/uploads/old': 'old' };
    const { cwd, publish, expectRun, has } = releaseScene(tree, transport);
    // The second entry writes after the first has staged, and the command writes where a process left behind would.
    const distfile = `src -> a install -oatomic,remove app ; shared ( var/uploads src/etc/local.conf tmp .env ) ;
      except src/cache ; except_pat \\\\.log\\$ ;
      cmdspecial "v=$(cat app/V); mkdir -p app.previous/cache; echo > app.previous/cache/late-$v" ;
    src/V -> a install V ; cmdspecial "mkdir -p app/cache; cd app; echo > cache/$(cat ../V); echo > \\"a b.log\\"" ;`;
    publish('1');
    await expectRun(0, distfile);
    writeFileSync(`${cwd}/hosts/a/app/etc/local.conf`, 'edited');
    publish('2');
    await expectRun(0);
    build(`${cwd}/hosts/a/app`, { 'var/uploads/new': 'new', 'cache/newer': '', 'c.log': '' });
    rmSync(`${cwd}/hosts/a/app/cache/1`);
    await expectRun(0, undefined, '--rollback');
    const app = `${cwd}/hosts/a/app`;
    expect([read(app, 'V'), read(app, 'etc/local.conf'), names(app, 'var/uploads')]).toEqual([
      '1',
      'edited',
      ['new', 'old'],
    ]);
    expect(names(app, 'cache')).toEqual(['2', 'late-1', 'late-2', 'newer']);
    expect(['a b.log', 'c.log', 'tmp/.', '.env'].map((path) => has(`hosts/a/app/${path}`))).toEqual([
      true,
      true,
      true,
      false,
    ]);
    expect(readlinkSync(`${app}/var/uploads`)).toBe('../../app.shared/var/uploads');
  },
);

test('commands that have failed are repeated until they pass, with no release too', async () => {
  const { cwd, publish, expectRun, has } = releaseScene({ 'src/other': '' });
  const distfile = `src -> ( a b ) install ~/app ; special "echo $BASEFILE >> log; test $BASEFILE != V -o -e ../ok" ;
    cmdspecial "test -f \${FILES##*:}" ;`;
  publish('1');
  await expectRun(1, distfile, '--canary 1');
  await expectRun(1, undefined, '--canary 1');
  await expectRun(2, undefined, '--check -m a', /need to run the commands/);
  expect(has('hosts/b/app')).toBe(false);
  writeFileSync(`${cwd}/hosts/ok`, '');
  await expectRun(0, undefined, '--canary 1');
  expect([read(cwd, 'hosts/a/log'), names(cwd, 'hosts/a')]).toEqual(['V\nother\nV\nV\n', ['app', 'log']]);
});

test('an older release directory is taken over, and a record that cannot be used stops the host', async () => {
  const old = 'app.release-20240101000000-abcd';
  const { cwd, publish, expectRun, releases } = releaseScene({
    [`hosts/a/${old}/V`]: { data: '1', time: 1_600_000_000 },
    'hosts/a/app': { link: old },
    'hosts/a/app.release-20240202000000-dead/half': '',
    'hosts/a/app.release-notes/mine': '',
  });
  publish('1');
  await expectRun(0, 'src -> a install -oatomic app ; healthcheck "true" ;', '', /healthcheck "true"/);
  expect(releases('a')).toEqual([old, 'app.release-notes']);
  for (const [record, said] of [
    ['{"format":3}', /needs a newer kitedist/],
    ['{"format":1,"releases":7}', /app.record: it is damaged/],
  ]) {
    writeFileSync(`${cwd}/hosts/a/app.record`, record);
    await expectRun(1, undefined, '', said);
  }
});

test('a run that another has overtaken stops, and leaves what the other has made live', async () => {
  const { cwd, publish, expectRun, served } = releaseScene({
    'newer/V': 'newer',
    other: 'newer -> a install -oatomic app ;',
  });
  publish('1');
  const overtake = `cmdspecial "cd ${cwd}; ${KITEDIST} -f other" ;`;
  await expectRun(
    1,
    `src -> a install -oatomic app ;  src/V -> a install V ; ${overtake}`,
    '',
    /another run is at work/,
  );
  expect(served('a')).toBe('newer');
});

test('with a health check one host goes first, and the first failure stops the rest', async () => {
  const { publish, expectRun, served } = releaseScene({ 'hosts/c/': {} });
  const distfile = 'src -> ( a b c ) install -oatomic,quiet app ; healthcheck "! grep -q ${PWD##*/} app/V" ;';
  publish('1');
  expect(await expectRun(0, distfile, '-oquiet', /^c +changed/m)).not.toContain('healthcheck');
  publish('b');
  await expectRun(1, undefined, '-M 1', /^a +changed.*^b +failed.*^c +skipped/ms);
  expect(served('abc')).toBe('b 1 1');
});

test.each(Object.entries(TRANSPORTS))(
  'over %s, content counts though sizes and times are fixed',
  async (_, transport) => {
    const { cwd, expectRun, served } = releaseScene({ 'src/V': '1', 'src/big': noise(1 << 20) }, transport);
    await expectRun(0, 'src -> a install -oatomic app ;  src -> b install app ;');
    build(cwd, { 'src/V': '2' });
    await expectRun(0);
    expect(served()).toBe('2 2');
    expect(await expectRun(0, undefined, '-D', /^a +unchanged.*^b +unchanged/ms)).not.toMatch(/--server -\w*c\w*e\./);
  },
);

test('a source with no files replaces a release only if that is asked for', async () => {
  const { cwd, publish, expectRun, has } = releaseScene({ 'src/empty/': {} });
  publish('1');
  await expectRun(0, 'src -> a install -oatomic,remove app ;');
  rmSync(`${cwd}/src/V`);
  await expectRun(1, undefined, '', /src has no files.*allowempty/);
  expect(has('hosts/a/app/V')).toBe(true);
  await expectRun(0, undefined, '-oallowempty');
  expect(has('hosts/a/app/V')).toBe(false);
});

test('over protocol 6 too, a host whose check hangs is put back', async () => {
  const { publish, expectRun, served } = releaseScene({}, TRANSPORTS['protocol 6']);
  publish('0');
  await expectRun(0, 'src -> a install -oatomic app ; healthcheck "sleep $(cat app/V)" ;');
  publish('15');
  await expectRun(1, undefined, '-t 5', /timed out.*put back/s);
  expect(served('a')).toBe('0');
});
