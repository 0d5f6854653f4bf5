// biome-ignore-all lint/suspicious/noTemplateCurlyInString: Distfiles spell their variables so
import { symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { distScene, KITEDIST } from '../support/kitedist.js';
import { testAsRoot } from '../support/needs.js';
import { run, sh, unprivileged } from '../support/run.js';
import { giveAway, names, OLD, read } from '../support/tree.js';

describe('the language', () => {
  const { dist, cwd } = distScene({ 'd/a.c': '', 'd/b.c': '', 'd/.hidden.c': '', 'top.c': '' });
  const sources = async (distfile, args = []) => {
    const { stdout, stderr } = await dist(distfile, ['-n', ...args], { env: { LC_ALL: 'C.UTF-8' } });
    expect(stderr).toBe('');
    return [...stdout.matchAll(/^install -o\S* (.*) to$/gm)].map(([, name]) => name).join(' ');
  };

  test.each([
    ['A = ( a b ) B = ( 1 2 ) ${A}-$B', 'a-1 a-2 b-1 b-2'],
    ['A = ( a b c ) B = ( b ) C = $A - $B $C', 'c a'],
    ['A = ( a b ) B = ( b c ) C = $A & $B $C', 'b'],
    ['A = a B = b C = $A + $B $C', 'b a'],
    ['A = x$B B = late $A', 'xlate'],
    ['E = ( ) ( $E a$E )', 'a'],
    ['x{b,a{1,2}}', 'xb xa1 xa2'],
    ['( d/*.c *.c d/*.none )', 'd/a.c d/b.c top.c d/*.none'],
    ['( a\\ b d/\\*.c \xc3\xa0 a#b ) # comment\n', 'a b d/*.c \xc3\xa0 a#b'],
    ['shared = healthcheck healthcheck: ( shared ${shared} )', 'shared healthcheck'],
    ['x -> h install y ; shared', 'shared'],
    ['once = prepare prepare: ( once ${once} )', 'once prepare'],
    ['~/top.c', `${cwd}/top.c`],
    ['\xef\xbb\xbfA = ( a\r\n b )\r\n$A\r\n', 'a b'],
  ])('%j', async (head, expected) => {
    expect(await sources(`${head} -> h install to ;`)).toBe(expected);
  });

  test('-d wins, and labels, sources and hosts select', async () => {
    const distfile = 'A = a  one: ( $A b ) -> h install to ;  two: c -> me@g install to ;';
    expect(await sources(distfile, ['-d', 'A=(x y)', 'one'])).toBe('x y b');
    expect(await sources(distfile, ['b'])).toBe('b');
    expect(await sources(distfile, ['-m', 'g'])).toBe('c');
    expect((await dist(distfile, 'three')).stderr).toContain('Label "three" is not defined');
    expect((await dist(distfile, '--check -m g one')).stderr).toContain('-m g: no chosen entry has this host');
    expect((await dist(undefined, '-n -f -', { input: 'a -> h install -Rw ;' })).stdout).toBe(
      'updating host h\ninstall -oremove,whole a a\n',
    );
  });

  const bomb = `A = ( 0 1 2 3 4 5 6 7 8 9 )\n${'$A'.repeat(9)} -> h`;
  test.each([
    ['a -> h install to', 'line 2, column 18: expected ";"'],
    ['a h', 'line 2, column 3: expected "->" or "::"'],
    ['$X -> h', 'line 2, column 1: X is not defined'],
    ['A = x$A\n$A -> h', 'A refers to itself'],
    [bomb, 'line 3, column 1: a list expands to more than'],
    [`${'{a,b}'.repeat(40)} -> h`, /more than|runs away/],
    ['a -> h install -oremoev ;', 'did you mean remove'],
    ['a -> h special "open ;', 'expected a closing quote'],
    ['a -> h except_pat [x ;', 'is not closed'],
    ['d -> h shared x ;', 'shared needs an install with -oatomic'],
    ['d -> h once "x" ;', 'prepare and once need an install with -oatomic'],
    ['d -> h install -oatomic ; shared ../x ;', 'expected a path inside'],
    ['a -> ( -oProxyCommand )', 'expected [LOGIN@]HOST'],
  ])('%j is refused before any host is contacted', async (text, message) => {
    const { code, stdout, stderr } = await dist(`top.c -> a\n${text}`);
    expect([code, stdout]).toEqual([1, '']);
    expect(stderr).toMatch(message);
  });
});

describe('a roll-out', () => {
  const FAILS_ON_A = 'f -> ( a b ) cmdspecial "test ${PWD##*/} != a" ;';

  test.each(['--canary 1', '-M 1 --max-failures 1'])('%s stops it early', async (args) => {
    const { dist, has } = distScene({ f: '' });
    const { code, stdout } = await dist(FAILS_ON_A, args);
    expect([code, has('hosts/a/f'), has('hosts/b/f')]).toEqual([1, true, false]);
    expect(stdout).toMatch(/^b +skipped/m);
  });

  test('--json prints events and nothing else', async () => {
    const { stdout } = await distScene({ f: '' }).dist(FAILS_ON_A, '--json');
    const events = stdout.trim().split('\n').map(JSON.parse);
    expect(events).toContainEqual(expect.objectContaining({ type: 'change', host: 'b', action: 'install', path: 'f' }));
    expect(events.at(-1)).toMatchObject({ exitCode: 1, hosts: [{ status: 'failed' }, { status: 'changed' }] });
  });

  test('a terminal gets a live line for each host', async () => {
    const { cwd, env, dist } = distScene({ f: '' });
    await dist('f -> a cmdspecial "sleep 1" ;', '-n');
    const { stdout } = await run('script', ['-qec', KITEDIST, '/dev/null'], { cwd, env: { ...env, TERM: 'xterm' } });
    expect(stdout).toMatch(/^a +1 changed +f\r$/m);
  });

  test('localhost needs no remote shell, and noexec sends scripts', async () => {
    const elf = Buffer.from('7f454c46020101000000000000000000' + '0200', 'hex');
    const { dist, has } = distScene({ 'd/fixed': { data: elf, mode: 0o755 }, 'd/script': { mode: 0o755 } });
    expect((await dist('d -> localhost install -x copy ;', '-P false')).code).toBe(0);
    expect([has('copy/fixed'), has('copy/script')]).toEqual([false, true]);
  });

  test('an operand inside a source is all that is updated', async () => {
    const { cwd, dist } = distScene({
      'd/in/f': '',
      'd/other': '',
      'hosts/a/out/in/extra': '',
      'hosts/a/out/kept': '',
    });
    expect((await dist('d -> a install -oremove out ;', './d/in/')).code).toBe(0);
    expect([names(cwd, 'hosts/a/out'), names(cwd, 'hosts/a/out/in')]).toEqual([['in', 'kept'], ['f']]);
    expect((await dist(undefined, 'd/typo')).code).toBe(1);
  });

  test('-h on its own is for help', async () => {
    const { dist, has } = distScene({ f: '' });
    expect([(await dist('f -> a', '-h')).stdout, has('hosts/a/f')]).toEqual([expect.stringMatching(/^Usage/m), false]);
  });

  test('a listed name is found however it is spelled, and one that selects nothing is told', async () => {
    const files = ['.env', 'a.log', 'dot', 'whole', 'dir/f', 'sent'].map((name) => [`d/${name}`, '']);
    const { cwd, dist } = distScene({ ...Object.fromEntries(files), 'hosts/a/out/own': '' });
    const { stdout } = await dist(`d -> a install -oremove out ; except_pat \\*.tmp ;
      except ( .env *.log ./d//dot ${cwd}/d/whole d/dir/ own d/typo /elsewhere ) ;
      special sent "touch ran" ; special /none "touch wrongly" ;`);
    expect([names(cwd, 'hosts/a'), names(cwd, 'hosts/a/out')]).toEqual([
      ['out', 'ran'],
      ['own', 'sent'],
    ]);
    expect(stdout.match(/\w+ \S+(?= selects nothing)/g)).toEqual([
      'except d/typo',
      'except /elsewhere',
      'special /none',
      expect.stringMatching(/^except_pat .*tmp/),
    ]);
  });

  test('a very long FILES is told of, and is kept for a command that has failed', async () => {
    const deep = `d/${Array(12).fill('x'.repeat(250)).join('/')}`;
    const { cwd, dist } = distScene(Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`${deep}/${n}`, ''])));
    const first = await dist(
      'd -> a install -oquiet out ; cmdspecial "echo $FILES | tr : \'\\\\n\' | wc -l > ready/count" ;',
    );
    expect([first.code, first.stdout]).toEqual([1, expect.stringContaining('FILES is too long')]);
    await sh('mkdir hosts/a/ready', cwd);
    expect([(await dist()).code, read(cwd, 'hosts/a/ready/count').trim()]).toEqual([0, '60']);
  });

  test('a host that can create none of many files fails at once', async () => {
    const files = Array.from({ length: 80 }, (_, number) => [`d/${number}`, 'x']);
    const { cwd, dist } = distScene({ ...Object.fromEntries(files), 'hosts/a/out/': { mode: 0o555 } });
    giveAway(cwd);
    const { stdout } = await dist('d/* -> a install out ;', '', unprivileged);
    expect(stdout).toMatch(/^a +failed +0 .*Permission denied/m);
  });

  test('a host that cannot write is the one that is blamed', async () => {
    const { dist } = distScene({ big: Buffer.alloc(1 << 20, 'x') });
    const { stdout } = await dist('big -> a', ['--rsync-path', "trap '' XFSZ; ulimit -f 8; rsync"]);
    expect(stdout).toMatch(/^a +failed +0 +REMOTE ERROR: .*File too large/m);
  });

  testAsRoot('a host that cannot take attributes gets the file, and that is said', async () => {
    const plain = '#!/bin/sh\ncase $2 in -*X*) echo no xattrs here >&2; exit 1; esac; exec rsync "$@"\n';
    const { cwd, dist, has } = distScene({ f: 'f', 'bin/plain': { data: plain, mode: 0o755 } });
    await sh('setfattr -n user.a -v b f', cwd);
    const { code, stdout } = await dist('f -> a', '--rsync-path plain');
    expect([code, has('hosts/a/f')]).toEqual([0, true]);
    expect(stdout).toContain('f: Warning: its attributes may not have been carried: no xattrs here');
  });

  test('a time-stamp entry runs its commands here, once', async () => {
    const { cwd, dist } = distScene({ 'd/old': { time: OLD - 5 }, 'd/new': { time: OLD + 5 }, stamp: '' });
    for (let round = 0; round < 2; round++) await dist('d :: stamp special "echo $FILE >> log" ;');
    expect(read(cwd, 'log')).toBe('d/new\n');
  });

  test('linked as rdist and rdistd, it speaks protocol 6', async () => {
    const { cwd, env, has } = distScene({ f: '', Distfile: 'f -> a' });
    for (const name of ['rdist', 'rdistd']) symlinkSync(KITEDIST, `${cwd}/bin/${name}`);
    expect((await run(`${cwd}/bin/rdist`, ['-D'], { cwd, env })).stdout).toContain('the server speaks the dialect');
    expect(has('hosts/a/f')).toBe(true);
    expect(await run(KITEDIST, ['-Server'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('does not speak'),
    });
  });
});

describe('the server', () => {
  test('takes OpenBSD’s names, writes nothing under verify, and outlives bad commands', async () => {
    const { cwd, dist, has } = distScene({});
    const file = (bits, name) => `R${bits} 644 2 5 5 :0 :0 ${name}\nhi\x05\n`;
    const input = `V6\n?\nT0 .\n${file(0, 'a\\040\\M-C\\M-)')}${file(1, 'verified')}E\nE\nQ\\c\n`;
    const { stdout } = await dist(undefined, '-S --openbsd', { input });
    expect([read(cwd, 'a \xc3\xa9'), has('verified')]).toEqual(['hi', false]);
    expect(stdout).toMatch(/unknown command.*need to update.*Too many END's/s);
  });

  test.each([
    [
      ['a\\040b', 'c\\x2d'],
      ['a b', 'c\\x2d'],
    ],
    [
      ['a b', 'c\\040'],
      ['a b', 'c\\040'],
    ],
  ])('tells from %j how its client spells names', async (sent, stored) => {
    const { cwd, dist } = distScene({ 'in/': {} });
    await dist(undefined, '-S', {
      input: `V6\nT0 in\n${sent.map((name) => `R0 644 0 5 5 :0 :0 ${name}\n\x05\n`).join('')}`,
    });
    expect(names(cwd, 'in')).toEqual(stored);
  });

  test('ends on a record without end', async () => {
    const { code, stdout } = await distScene({}).dist(undefined, '-S', { input: `V6\n${'x'.repeat(100_000)}` });
    expect([code, stdout.includes('\x02')]).toEqual([1, true]);
  });
});
