// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
// Both transports must pass each of these.
import { lstatSync, readlinkSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { distScene, TRANSPORTS } from '../support/kitedist.js';
import { testAsRoot, testUnless } from '../support/needs.js';
import { sh } from '../support/run.js';
import { LOGIN, startSshd, WITHOUT_LOGIN } from '../support/sshd.js';
import { build, names, noise, OLD, read, snapshot } from '../support/tree.js';

const APP = {
  'app/bin/run': { data: 'run', mode: 0o755 },
  'app/conf': { data: 'conf', mode: 0o640, owner: [1, 2] },
  'app/data': noise(200_000),
  'app/empty/': { mode: 0o750 },
  'app/link': { link: 'conf' },
  'app/same': { hardLink: 'app/data' },
  "app/it's $(a) \xff b": 'odd',
};
const PUSH = 'app -> a install out ;';

/** rdist carries no times for directories or symlinks. */
const contents = (root) =>
  Object.entries(snapshot(root, { nanos: false })).map(([path, facts]) => [
    path,
    facts.startsWith('10') ? facts : facts.split(' ').toSpliced(2, 1).join(' '),
  ]);

describe.each(Object.entries(TRANSPORTS))('%s', (_, transport) => {
  const scene = (tree) => distScene(tree, transport);

  test('a tree arrives whole on each host, and a second run changes nothing', async () => {
    const { cwd, dist } = scene(APP);
    const first = await dist('app -> ( a b ) install deep/er/out ;');
    expect(first.code, first.stdout).toBe(0);
    for (const host of 'ab') expect(contents(`${cwd}/hosts/${host}/deep/er/out`)).toEqual(contents(`${cwd}/app`));
    expect(first.stdout).toContain('a: updating host a\n');
    expect(first.stdout).toContain('a: app/conf: installing\n');
    expect(first.stdout).toContain('b: updating of b finished\n');
    const second = await dist();
    expect(second.stdout).not.toMatch(/installing|: updating\n/);
    expect(second.stdout).toMatch(/^a +unchanged +0$/m);
    build(`${cwd}/app`, { conf: 'changed' });
    expect((await dist()).stdout).toContain('b: app/conf: updating\n');
    expect(read(cwd, 'hosts/b/deep/er/out/conf')).toBe('changed');
  });

  test('each form of destination', async () => {
    const { cwd, dist } = scene({ 'p/f': 'f', 'p/d/g': 'g', 'hosts/a/dir/': {} });
    const { code, stdout } = await dist(`p/f -> a install ; install renamed ; install dir/. ; install -w whole ;
      ( p/f p/d/ ) -> a install several ;  p/d -> a install ~/contents/ ;  p/d -> a install -r bare ;`);
    expect(code, stdout).toBe(0);
    expect((await sh('find . -type f -o -empty | sort', `${cwd}/hosts/a`)).split('\n')).toEqual([
      ...'bare contents/g dir/f p/f renamed several/d/g several/f whole/p/f'.split(' ').map((n) => `./${n}`),
      '',
    ]);
  });

  test('remove spares what is excepted', async () => {
    const { cwd, dist } = scene({
      'app/a': '',
      'app/a.o': '',
      'app/skip/x': '',
      'hosts/a/out/extra/deep': '',
      'hosts/a/out/b.o': '',
      'hosts/a/out/skip/y': '',
    });
    const { code, stdout } = await dist('app -> a install -oremove out ; except app/skip ; except_pat \\\\.o\\$ ;');
    expect(code, stdout).toBe(0);
    expect(stdout).toContain('out/extra: removed\n');
    expect([names(cwd, 'hosts/a/out'), names(cwd, 'hosts/a/out/skip')]).toEqual([['a', 'b.o', 'skip'], ['y']]);
  });

  test('many files are removed by few processes', async () => {
    const extras = Array.from({ length: 500 }, (_, number) => [`hosts/a/out/${number}`, '']);
    const rm = { mode: 0o755, data: '#!/bin/sh\necho >> ~/removals; PATH=${PATH#*:} exec rm "$@"\n' };
    const { cwd, dist } = scene({ 'app/f': '', 'bin/rm': rm, ...Object.fromEntries(extras) });
    expect((await dist(PUSH, '-R')).stdout).toMatch(/^a +changed +501$/m);
    expect(names(cwd, 'hosts/a/out')).toEqual(['f']);
    expect(read(cwd, 'hosts/a/removals').length).toBeLessThan(20);
  });

  test('verify changes nothing, and --check exits 2 on drift', async () => {
    const { cwd, dist, has } = scene({
      ...APP,
      'hosts/a/out/conf': 'other',
      'hosts/a/out/link': { link: 'elsewhere' },
      'hosts/a/out/empty/': { mode: 0o700 },
      'hosts/a/out/extra': '',
    });
    const before = snapshot(`${cwd}/hosts`);
    const distfile = 'app -> ( a b ) install -R out ; special "touch ran" ; cmdspecial "touch ran" ; notify x ;';
    const { code, stdout } = await dist(distfile, '-v');
    expect(code, stdout).toBe(0);
    for (const line of [
      'conf: need to update',
      'link: need to update',
      'bin: need to install',
      'extra: need to remove',
    ])
      expect(stdout).toContain(line);
    expect(stdout).toContain('out/empty: need to chmod to 750');
    expect((await dist(distfile, '--check -b')).code).toBe(2);
    expect(snapshot(`${cwd}/hosts`)).toEqual(before);
    expect(has('mail')).toBe(false);
    await dist('app -> a install -R out ;');
    expect((await dist(undefined, '--check')).code).toBe(0);
  });

  test('a file never replaces a directory that is not empty', async () => {
    const { cwd, dist } = scene({ 'app/x': 'x', 'app/y': 'y', 'hosts/a/out/x/keep': 'mine', 'hosts/a/out/y/': {} });
    for (const args of ['', '-R']) expect((await dist(PUSH, args)).code).toBe(1);
    expect([read(cwd, 'hosts/a/out/x/keep'), read(cwd, 'hosts/a/out/y')]).toEqual(['mine', 'y']);
  });

  test('commands get file names as values, and their failure is the run’s', async () => {
    const name = "a b;$(touch hacked)'";
    const { cwd, dist, has } = scene({ [`app/${name}`]: '', 'app/plain': '' });
    const { code, stdout } = await dist(`${PUSH} special "echo \\"$FILE|$REMFILE|$BASEFILE\\" >> log" ;
      special app/plain "echo only; exit 3" ; cmdspecial "echo \\"100%% $FILES\\" >> log" ; notify ( ops x@y ) ;`);
    expect(read(cwd, 'hosts/a/log')).toBe(
      `app/${name}|out/${name}|${name}\napp/plain|out/plain|plain\n100%% out/plain:out/${name}\n`,
    );
    expect([code, has('hosts/a/hacked')]).toEqual([1, false]);
    expect(stdout).toMatch(/a: only\n.*exited with 3\n/);
    expect(read(cwd, 'mail')).toMatch(/^-oi -t\n.*\nTo: ops@a, x@y\nSubject: files updated by rdist.*installing/s);
  });

  test('younger, compare, savetargets and nochkmode', async () => {
    const { cwd, dist } = scene({
      'app/newer': 'ours',
      'app/twin': { data: 'ours', time: OLD + 0.5 },
      'app/mode': { data: 'same', mode: 0o600 },
      'hosts/a/out/newer': { data: 'theirs', time: OLD + 9 },
      'hosts/a/out/twin': 'them',
      'hosts/a/out/mode': 'same',
    });
    expect((await dist(PUSH, '-oyounger,nochkmode')).stdout).toContain('app/newer: Warning: remote copy is newer');
    const state = () => [
      ...['newer', 'twin'].map((n) => read(cwd, `hosts/a/out/${n}`)),
      statSync(`${cwd}/hosts/a/out/mode`).mode & 0o777,
    ];
    expect(state()).toEqual(['theirs', 'them', 0o644]);
    expect((await dist(PUSH, '-b -s')).code).toBe(0);
    expect(state()).toEqual(['ours', 'ours', 0o600]);
    expect(read(cwd, 'hosts/a/out/twin.OLD')).toBe('them');
  });

  testAsRoot("OpenBSD's history, updateperm and defowner", async () => {
    const { cwd, dist, has } = scene({
      'app/f': { data: 'new', owner: [54321, 0] },
      'app/mode': { mode: 0o600 },
      'hosts/a/out/f': 'second',
      'hosts/a/out/f;001': 'first',
      'hosts/a/out/mode': '',
    });
    const distfile = 'app -> a install -osavetargets,history,updateperm out ; special "touch $BASEFILE" ;';
    expect((await dist(distfile, '-odefowner=daemon')).code).toBe(0);
    expect(['f;001', 'f;002', 'f'].map((name) => read(cwd, `hosts/a/out/${name}`))).toEqual(['first', 'second', 'new']);
    expect(['f', 'mode', 'out/f.OLD'].map((name) => has(`hosts/a/${name}`))).toEqual([true, false, false]);
    expect(statSync(`${cwd}/hosts/a/out/f`).uid).toBe(1);
  });

  testAsRoot('capabilities, extended attributes and ACLs are carried, or that is said', async () => {
    const { cwd, dist } = scene({ 'app/ping': 'ping', 'app/d/f': 'f', 'hosts/a/out/plain': '', 'app/plain': '' });
    await sh(
      `PATH=$PATH:/usr/sbin; setcap cap_net_raw=ep app/ping; setfattr -n user.long -v ${'x'.repeat(99)} app/d/f
      setfacl -m u:1:r,d:u:2:r app/d; setfattr -n user.hosts -v own hosts/a/out/plain`,
      cwd,
    );
    const attributes = (top) => sh('getfattr -d -m - ping d d/f', `${cwd}/${top}`);
    const { code, stdout } = await dist(PUSH);
    expect(code, stdout).toBe(0);
    if (transport.length > 0) return expect(stdout).toContain("app/ping: Warning: rdist's protocol does not carry");
    expect(await attributes('hosts/a/out')).toBe(await attributes('app'));
    await sh('setfacl -m u:1:rw app/d; setfattr -n user.long -v short app/d/f', cwd);
    expect((await dist()).stdout).toMatch(/^a +changed +2$/m);
    expect(await attributes('hosts/a/out')).toBe(await attributes('app'));
    expect(await sh('getfattr -d hosts/a/out/plain', cwd)).toContain('own');
    await sh('PATH=$PATH:/usr/sbin; setcap -r app/ping; setfacl -bk app/d; setfattr -x user.long app/d/f', cwd);
    expect((await dist()).stdout).toMatch(/^a +changed +3$/m);
    expect(await attributes('hosts/a/out')).toBe('');
  });

  test('follow, chksym, sparse and the hard-link warning', async () => {
    const { cwd, dist } = scene({
      outside: 'far',
      'app/link': { link: '../outside' },
      'app/hard': { hardLink: 'outside' },
      'app/kept': 'ours',
      'app/zeros': Buffer.alloc(1 << 20),
      'hosts/a/out/kept': { link: 'somewhere' },
    });
    expect((await dist(PUSH, '-v')).stdout).toContain('app/hard: Warning: 1 missing link');
    const { code, stdout } = await dist(PUSH, '-ofollow,chksym,sparse,ignlnks');
    expect(code, stdout).toBe(0);
    expect(lstatSync(`${cwd}/hosts/a/out/link`).isFile()).toBe(true);
    expect(readlinkSync(`${cwd}/hosts/a/out/kept`)).toBe('somewhere');
    expect(statSync(`${cwd}/hosts/a/out/zeros`).blocks).toBeLessThan(100);
  });

  test.each(['-a', '-A'])('%s keeps room free', async (flag) => {
    const { dist, has } = scene({ 'app/f': 'f' });
    const { code, stdout } = await dist(PUSH, `${flag} 999999999999999`);
    expect([code, has('hosts/a/out/f')]).toEqual([1, false]);
    expect(stdout).toContain('Not enough free');
    expect((await dist(PUSH, `${flag} 1 -ochknfs,chkreadonly`)).code).toBe(0);
    expect(has('hosts/a/out/f')).toBe(true);
  });

  test('a dead or silent host fails alone', async () => {
    const { dist, has } = scene({ 'app/f': 'f' });
    const { code, stdout } = await dist('app -> ( silent gone a ) install out ;', '-t 3');
    expect([code, has('hosts/a/out/f')]).toEqual([1, true]);
    expect(stdout).toMatch(/updating of a finished.*Response time out/s);
    expect(stdout).toMatch(/^gone +failed .*no route to gone/m);
  });

  test('atomic switches only when every host has staged, and rolls back', async () => {
    const { cwd, dist } = scene({ 'app/f': 'one', 'app/g': 'same', 'hosts/a/out/f': 'by hand' });
    const to = (hosts) => `app -> ( ${hosts} ) install -oatomic out ; cmdspecial "cat out/f >> seen" ;`;
    const live = () => [...'ab'].map((host) => read(cwd, `hosts/${host}/out/f`));
    // As another run would have it, between sending a script and running it.
    const script = `kitedist-script-${process.pid}`;
    writeFileSync(`/tmp/${script}`, 'not yet run');
    utimesSync(`/tmp/${script}`, 1, 1);
    expect((await dist(to('a b'))).code).toBe(0);
    expect(read('/tmp', script)).toBe('not yet run');
    rmSync(`/tmp/${script}`);
    expect([...live(), read(cwd, 'hosts/a/out.previous/f')]).toEqual(['one', 'one', 'by hand']);
    build(`${cwd}/app`, { f: 'second' });
    const before = names(cwd, 'hosts/a');
    expect((await dist(to('a b gone'))).code).toBe(1);
    expect([live(), names(cwd, 'hosts/a')]).toEqual([['one', 'one'], before]);
    expect((await dist(to('a b'))).code).toBe(0);
    expect(live()).toEqual(['second', 'second']);
    expect(statSync(`${cwd}/hosts/b/out/g`).ino).toBe(statSync(`${cwd}/hosts/b/out.previous/g`).ino);
    expect((await dist(undefined, '--rollback')).code).toBe(0);
    expect([...live(), read(cwd, 'hosts/b/seen')]).toEqual(['one', 'one', 'onesecondone']);
  });

  test('-L logs on the host, and -c needs no Distfile', async () => {
    const { cwd, dist } = scene({ f: 'f' });
    const { code, stdout } = await dist(undefined, '-L file=remote.log=all -l file=local.log=change -c f me@a:there');
    expect(code, stdout).toBe(0);
    expect(read(cwd, 'hosts/a/there')).toBe('f');
    expect(read(cwd, 'hosts/a/remote.log')).toMatch(/installing|updated/);
    expect(read(cwd, 'local.log')).toBe('me@a: f: installing\n');
  });

  testUnless(WITHOUT_LOGIN)(
    'a Distfile shaped like the manuals’ example goes through sshd, with one login a host',
    async () => {
      const { cwd, dist, has } = scene({
        'm/bin/sh': 'sh',
        'm/lib/libc': 'libc',
        'm/usr/include/a.h': 'a',
        'm/usr/include/sys/b.h': 'b',
        'm/usr/lib/sendmail': 'mailer',
        'm/usr/lib/aliases': 'private',
        'm/usr/games/lib/scores': 'private',
        'm/src/a.c': 'c',
        'm/src/a.o': 'o',
        'm/src/SCCS/s.a.c': 's',
        'm/imagen/ips': 'ips',
        'm/imagen/dviimp': 'dviimp',
        'stamp.cory': { time: OLD - 1 },
      });
      const sshd = await startSshd(cwd);
      const distfile = `HOSTS = ( matisse ${LOGIN}@arpa )
      FILES = ( m/bin m/lib m/usr/games m/usr/include/{*.h,{sys}/*.h} m/usr/lib )
      EXLIB = ( Mail.rc aliases crontab )
      \${FILES} -> \${HOSTS}
        install -oremove,chknfs,whole ${cwd}/far ;
        except m/usr/lib/\${EXLIB} ;
        except m/usr/games/lib ;
        special m/usr/lib/sendmail "cat $REMFILE > ${cwd}/rebuilt" ;
      srcs: m/src -> ${LOGIN}@arpa
        install ${cwd}/far/src ;
        except_pat ( \\\\.o\\$ /SCCS\\$ ) ;
      IMAGEN = ( ips dviimp )
      imagen: m/imagen/\${IMAGEN} -> ${LOGIN}@arpa
        install ${cwd}/far/local ;
        notify ralph ;
      \${FILES} :: stamp.cory
        notify root@cory ;`;
      const { code, stdout } = await dist(distfile, '-M 1', { env: { RSH: sshd.command } });
      expect(code, stdout).toBe(0);
      expect((await sh('find * -type f | sort | xargs', `${cwd}/far`)).trim()).toBe(
        'local/dviimp local/ips m/bin/sh m/lib/libc m/usr/include/a.h m/usr/include/sys/b.h m/usr/lib/sendmail src/a.c',
      );
      expect([sshd.logins(), has('rebuilt')]).toEqual([2, true]);
      expect(read(cwd, 'mail')).toMatch(/To: ralph@arpa.*To: root@cory.*m\/bin\/sh: file is newer/s);
    },
  );
});
