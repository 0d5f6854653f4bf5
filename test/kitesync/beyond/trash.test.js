import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, AS_PLAIN_USER, startDaemon } from '../../support/daemons.js';
import { testUnless } from '../../support/needs.js';
import { optionMixes, sample, trees } from '../../support/random-trees.js';
import {
  isRoot,
  KITESYNC,
  LIBRARY,
  RSYNC,
  run,
  sandbox,
  sh,
  start,
  unprivileged,
  until,
  via,
} from '../../support/run.js';
import { startSftpHost, startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, giveAway, names, noise, OLD, read, snapshot } from '../../support/tree.js';

const TRASH = '.kitesync-trash';
const WIDE = Boolean(process.env.RUNS);
const STORE = new URL('../../support/disk-store.js', import.meta.url).pathname;

async function daemon(program, cwd, user) {
  const config = `${user.uid ? AS_PLAIN_USER : AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\n`;
  const directory = sandbox();
  if (user.uid) giveAway(directory);
  const { url, child } = await startDaemon(program, config, { directory, ...user });
  onTestFinished(() => void child.kill('SIGKILL'));
  return { to: `${url}/m/dst/` };
}

/** How `src/` and `dst/` are reached. `far` is also given to --undo. */
const ENDS = {
  local: () => ({}),
  'rsync by a shell': () => ({ far: via(RSYNC), to: 'host:dst/' }),
  ...(WIDE && { 'kitesync by a shell': () => ({ far: via(KITESYNC), to: 'host:dst/' }) }),
  rrsync: () => ({
    far: ['-e', `sh -c 'shift; SSH_ORIGINAL_COMMAND="$*" exec rrsync .' sh`],
    to: 'host:dst/',
  }),
  "rsync's daemon": (cwd, user) => daemon(RSYNC, cwd, user),
  'our daemon': (cwd, user) => daemon(KITESYNC, cwd, user),
  'a pull from rsync': () => ({ near: via(RSYNC), from: 'host:src/' }),
  'a store': () => ({ far: [`--dest-fs=module:${STORE}`], to: '/dst/' }),
};

async function setUp(tree, end = 'local', user = {}) {
  const cwd = build(sandbox(), tree);
  if (user.uid) giveAway(cwd);
  const { near = [], far = [], from = 'src/', to = 'dst/' } = await ENDS[end](cwd, user);
  const options = { cwd, ...user };
  const copying = (words) => [...near, ...far, ...words, from, to];
  const undoing = (words) => [...far, '--undo', ...words, to];
  return {
    cwd,
    copy: (...words) => run(KITESYNC, copying(words), options),
    undo: (...words) => run(KITESYNC, undoing(words), options),
    startCopy: (...words) => start(KITESYNC, copying(words), { ...options, detached: true }),
    startUndo: () => start(KITESYNC, undoing([]), { ...options, detached: true }),
    state: (root = 'dst') =>
      Object.fromEntries(
        Object.entries(snapshot(`${cwd}/${root}`, { nanos: end !== 'a store' })).filter(
          ([name]) => !name.startsWith(TRASH),
        ),
      ),
    runs: () => (existsSync(`${cwd}/dst/${TRASH}`) ? names(cwd, `dst/${TRASH}`) : []),
  };
}

const FINE = { code: 0, stderr: '' };
const SMALL = { 'src/a': 'newer', 'src/made': 'made', 'dst/a': 'old', 'dst/extra': 'extra' };
const EVERY_CHANGE = {
  'src/content': 'newer',
  'dst/content': { data: 'old', mode: 0o640, time: OLD + 0.5 },
  'dst/its link': { hardLink: 'dst/content' },
  'src/mode': { data: 'same', mode: 0o600, owner: [12, 34] },
  'dst/mode': { data: 'same', mode: 0o755, owner: [56, 78] },
  'src/joined': 'twin',
  'src/joined too': { hardLink: 'src/joined' },
  'dst/joined': 'twin',
  'dst/joined too': 'twin',
  'src/symlink': { link: 'new' },
  'dst/symlink': { link: 'old' },
  'src/to link': { link: 'closed' },
  'dst/to link/file': 'inside',
  'src/to directory/file': 'inside',
  'dst/to directory': { link: 'closed' },
  'src/closed/': { mode: 0o555, time: OLD + 9 },
  'src/closed/file': 'newer',
  'src/closed/[m]ade*/deep/file': 'made',
  'dst/closed/': { mode: 0o550, time: OLD + 0.25 },
  'dst/closed/file': 'old',
  'dst/gone/': { mode: 0o500, owner: [9, 9] },
  'dst/gone/\xc3\xa9\n': { data: 'extra', mode: 0o444 },
  'dst/gone/empty/': {},
  'dst/zz': 'extra',
};

describe.each(Object.keys(ENDS))('%s', (end) => {
  // rrsync makes no special files.
  const nodes = end === 'rrsync' ? {} : { 'dst/fifo': { node: 'p' } };
  const users = { 'this user': {}, ...(isRoot && /local|rsync by/.test(end) && { 'a plain user': unprivileged }) };
  test.each(Object.keys(users))('every kind of change is taken back, as %s', async (user) => {
    const { copy, undo, state, runs } = await setUp({ ...EVERY_CHANGE, ...nodes }, end, users[user]);
    const before = state();
    expect(await copy('-aH', '--delete', '--trash')).toMatchObject(FINE);
    expect(state()).toEqual(state('src'));
    expect(runs()).toHaveLength(1);
    expect(await undo()).toMatchObject(FINE);
    expect(state()).toEqual(before);
    expect(runs()).toEqual([]);
  });

  const seed = Object.keys(ENDS).indexOf(end);
  const mixes = optionMixes([['--delete', '--delete-after'], ['--no-t', '-c', '-I'], ['--no-p'], ['--delay-updates']]);
  const cases = sample(8, trees('src', 'dst', 'later'), mixes);
  test.each(WIDE ? cases : [cases[seed]])('random trees come back, run by run: %#', async (tree, mix) => {
    // A daemon without a chroot makes no symlink that leads out of the destination.
    const safe = ([path, item]) => [
      path,
      item.link && end.includes('daemon') ? { link: item.link.replace(/^\W+/, '') } : item,
    ];
    const { cwd, copy, undo, state, runs } = await setUp(Object.fromEntries(Object.entries(tree).map(safe)), end);
    const earlier = [];
    for (let round = WIDE || end === 'local' ? 2 : 1; round > 0; round--) {
      const [before, count] = [state(), runs().length];
      expect(await copy('-a', '--force', '--trash', ...mix)).toMatchObject(FINE);
      if (runs().length > count) earlier.unshift(before);
      else expect(state()).toEqual(before);
      await sh('rm -r src; cp -a later src', cwd);
    }
    for (const before of earlier) {
      expect(await undo()).toMatchObject(FINE);
      expect(state()).toEqual(before);
    }
  });
});

describe.each(['local', 'rsync by a shell'])('%s', (end) => {
  const MANY = { ...EVERY_CHANGE };
  for (let at = 0; at < 150; at++)
    Object.assign(MANY, { [`src/d${at % 7}/f${at}`]: noise(9000, 1), [`dst/d${at % 7}/f${at + 70}`]: 'old' });

  async function killAfter({ child, finished }, hasBegun, milliseconds) {
    await until(() => child.exitCode !== null || hasBegun());
    await setTimeout(milliseconds);
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await finished;
  }

  test.each(sample(1, fc.nat(150), fc.nat(150)))(
    'a run killed after %i ms, and its undo after %i',
    async (first, second) => {
      const { cwd, startCopy, startUndo, undo, state, runs } = await setUp(MANY, end);
      const before = state();
      const has = (name) => existsSync(`${cwd}/dst/${TRASH}/${runs()[0]}/${name}`);
      await killAfter(startCopy('-aH', '--delete', '--trash'), () => has('old/zz'), first);
      await killAfter(startUndo(), () => existsSync(`${cwd}/dst/zz`) || !existsSync(`${cwd}/dst/content`), second);
      if (has('record')) expect(await undo()).toMatchObject(FINE);
      expect(state()).toEqual(before);
    },
  );

  test.each(WIDE ? ['SIGINT', 'SIGKILL'] : [end === 'local' ? 'SIGKILL' : 'SIGINT'])(
    'the part of a file that %s leaves is taken back',
    async (signal) => {
      const { cwd, startCopy, undo, state } = await setUp({ 'src/a': noise(4_000_000), 'dst/a': 'old' }, end);
      const before = state();
      const { child, finished } = startCopy('-aP', '--trash', '--bwlimit=500');
      await until(() =>
        names(cwd, 'dst').some((name) => name.startsWith('.a.') && read(cwd, `dst/${name}`).length > 0),
      );
      process.kill(-child.pid, signal);
      await finished;
      expect(await undo()).toMatchObject(FINE);
      expect(state()).toEqual(before);
    },
  );

  test('what has changed since is left alone and named', async () => {
    const { cwd, copy, undo, runs } = await setUp(
      { ...SMALL, 'src/new/b': 'b', 'src/c': 'newer', 'dst/c': 'old' },
      end,
    );
    await copy('-a', '--delete', '--trash');
    await sh('echo 1234 > a; echo mine > new/mine; chmod 600 made', `${cwd}/dst`);
    const { code, stderr } = await undo();
    expect(code).toBe(23);
    expect(stderr.match(/^"\w+"/gm).sort()).toEqual(['"a"', '"made"', '"new"']);
    expect(names(cwd, 'dst')).toEqual([TRASH, 'a', 'c', 'extra', 'made', 'new']);
    expect(names(cwd, 'dst/new')).toEqual(['mine']);
    expect(['a', 'c', `${TRASH}/${runs()[0]}/old/a`].map((name) => read(cwd, `dst/${name}`))).toEqual([
      '1234\n',
      'old',
      'old',
    ]);
    expect((await undo()).stderr).toContain('nothing to undo');
  });

  test.each([[[]], [['-M--fake-super']]])('ACLs, xattrs and owners come back, given %j', async (more) => {
    const tree = {
      'src/a': { data: 'same', owner: [5, 6] },
      'dst/a': 'same',
      'src/d/': {},
      'dst/d/': {},
      'dst/gone/': {},
    };
    const { cwd, copy, undo, state } = await setUp(tree, end);
    await sh(`setfattr -n user.new -v 1 src/a src/d; setfattr -n user.old -v ${'long'.repeat(20)} dst/a dst/gone`, cwd);
    if (more.length === 0) await sh('setfacl -m u:7:r src/a dst/d; setfacl -dm u:8:rx dst/gone', cwd);
    const all = async () => [state(), await sh('getfattr -dm- a d gone', `${cwd}/dst`)];
    const before = await all();
    expect(await copy('-aHAX', '--delete', '--trash', ...more)).toMatchObject(FINE);
    expect(await undo()).toMatchObject(FINE);
    expect(await all()).toEqual(before);
  });
});

test.each(['rsync by a shell', "rsync's daemon", 'our daemon', 'a pull from rsync', 'local'])(
  'no trash is sent or deleted: %s',
  async (end) => {
    const kept = [`dst/${TRASH}/x`, `dst/gone/${TRASH}/x`];
    const tree = Object.fromEntries([...kept, `src/${TRASH}/y`, `src/d/${TRASH}/y`].map((path) => [path, 'kept']));
    const { cwd, copy } = await setUp(tree, end);
    expect((await copy('-a', '--delete-excluded', '--include=*')).code).toBe(0);
    expect((await sh('find dst -type f | sort', cwd)).trim().split('\n')).toEqual(kept);
  },
);

test("our server keeps its trash from rsync's --delete, and does not send it", async () => {
  const cwd = build(sandbox(), { 'src/a': 'a', [`dst/${TRASH}/x`]: 'kept' });
  await run(RSYNC, [...via(KITESYNC), '-a', '--delete', 'src/', 'host:dst/'], { cwd });
  await run(RSYNC, [...via(KITESYNC), '-a', 'host:dst/', 'back/'], { cwd });
  expect([read(cwd, `dst/${TRASH}/x`), names(cwd, 'back')]).toEqual(['kept', ['a']]);
});

test('-n changes nothing, a run that changes nothing is not kept, and old runs are emptied', async () => {
  const aged = `dst/${TRASH}/000007_2020-01-01T000000Z_abcd/old/`;
  const { cwd, copy, undo, runs } = await setUp({ ...SMALL, [aged]: {}, [`dst/${TRASH}/mine`]: '' });
  const before = snapshot(cwd);
  expect((await copy('-ain', '--trash')).stdout).toContain('>f.s....... a\n');
  expect(snapshot(cwd)).toEqual(before);
  await copy('-a', '--trash=100y');
  expect(runs()).toHaveLength(3);
  await copy('-a', '--trash');
  expect(runs()).toEqual([expect.stringMatching(/^000008_/), 'mine']);
  const after = snapshot(cwd);
  expect((await undo('-nv')).stdout).toMatch(
    /^removed made\nrestored a\nundid .*: 1 restored, 1 removed \(DRY RUN\)\n$/,
  );
  expect(snapshot(cwd)).toEqual(after);
});

test('output and exit code are those of a plain run', async () => {
  const tree = { ...SMALL, 'src/same': '', 'dst/same': '', 'src/link': { link: 'a' }, 'dst/more': '' };
  const outputs = [];
  for (const more of [[], ['--trash']]) {
    const { code, stdout, stderr } = await (await setUp(tree)).copy('-rti', '--delete', '--max-delete=1', ...more);
    outputs.push([code, stdout.split('\n').sort(), stderr]);
  }
  expect(outputs[1]).toEqual(outputs[0]);
});

test('a destination that was missing is emptied again', async () => {
  const { cwd, copy, undo } = await setUp({ 'src/d/a': 'a' }, 'rrsync');
  expect(await copy('-a', '--trash')).toMatchObject(FINE);
  expect(await undo()).toMatchObject(FINE);
  expect(names(cwd, 'dst')).toEqual([TRASH]);
});

testUnless(WITHOUT_LOGIN).each([
  ['rsync', startSshd, (cwd) => `127.0.0.1:${cwd}/dst/`],
  ['SFTP', startSftpHost, (cwd) => `sftp://127.0.0.1${cwd}/dst/`],
])('a run and an undo take one login each, by %s', async (_, startHost, address) => {
  const { cwd, state } = await setUp({ ...SMALL, 'src/d/b': 'b', 'dst/gone/b': 'b' });
  const { command, logins } = await startHost(cwd);
  const before = state();
  expect(
    await run(KITESYNC, ['-a', '--delete', '--trash', '-e', command, 'src/', address(cwd)], { cwd }),
  ).toMatchObject(FINE);
  expect(state()).toEqual(state('src'));
  expect(await run(KITESYNC, ['--undo', '-e', command, address(cwd)], { cwd })).toMatchObject(FINE);
  expect([logins(), state()]).toEqual([2, before]);
});

test("a file that someone makes during the run is not taken for the run's", async () => {
  const { cwd, copy, undo } = await setUp(SMALL, 'rsync by a shell');
  const intrude = 'case "$*" in *backup-dir*) echo somebody > dst/made;; esac';
  writeFileSync(`${cwd}/server`, `#!/bin/sh\n${intrude}\nexec rsync "$@"`, { mode: 0o755 });
  expect((await copy('-a', '--trash', '--rsync-path=./server')).code).toBe(23);
  await undo();
  expect([read(cwd, 'dst/made'), read(cwd, 'dst/a')]).toEqual(['somebody\n', 'old']);
});

test('a run that is still at work is not undone', async () => {
  const { cwd, copy, state } = await setUp(SMALL, 'rsync by a shell');
  const undo = `case "$*" in *backup-dir*) ${KITESYNC} --undo dst/ </dev/null >said 2>&1;; esac`;
  writeFileSync(`${cwd}/server`, `#!/bin/sh\n${undo}\nexec rsync "$@"`, { mode: 0o755 });
  expect(await copy('-a', '--delete', '--trash', '--rsync-path=./server')).toMatchObject(FINE);
  expect([read(cwd, 'said'), state()]).toEqual([expect.stringContaining('may still be at work'), state('src')]);
});

test.each(['--trash', '--snapshot'])('%s is refused by rrsync -no-del before anything changes', async (option) => {
  const { copy, state, runs } = await setUp(SMALL, 'rrsync');
  const before = state();
  const { stderr } = await copy(
    '-a',
    option,
    '-e',
    `sh -c 'shift; SSH_ORIGINAL_COMMAND="$*" exec rrsync -no-del .' sh`,
  );
  expect([stderr, state(), runs()]).toEqual([expect.stringContaining('allows --delete'), before, []]);
});

test('--streams is one run', async () => {
  const { copy, undo, state } = await setUp(EVERY_CHANGE, 'rsync by a shell');
  const before = state();
  expect(await copy('-aH', '--delete', '--trash', '--streams=3')).toMatchObject(FINE);
  expect(state()).toEqual(state('src'));
  expect(await undo()).toMatchObject(FINE);
  expect(state()).toEqual(before);
});

test('one undo takes back all the tries of --retry', async () => {
  const { cwd, copy, undo, state, runs } = await setUp({ ...SMALL, 'src/z': noise(500_000) }, 'rsync by a shell');
  const cutOnce = 'case "$*" in *backup-dir*) mkdir cut && { dd bs=1 count=99999 | rsync "$@"; exit 255; };; esac';
  writeFileSync(`${cwd}/server`, `#!/bin/sh\n${cutOnce}\nexec rsync "$@"`, { mode: 0o755 });
  const before = state();
  expect((await copy('-aI', '--delete', '--trash', '--retry=1', '--rsync-path=./server')).code).toBe(0);
  expect(runs()).toHaveLength(2);
  expect(await undo()).toMatchObject(FINE);
  expect(state()).toEqual(before);
});

test.each(WIDE ? ['local', 'rsync by a shell'] : ['local'])('each batch of --watch is a run: %s', async (end) => {
  const { cwd, startCopy, undo, state } = await setUp(SMALL, end);
  const before = state();
  const { child, output, finished } = startCopy('-a', '--delete', '--trash', '--watch');
  onTestFinished(() => void child.kill('SIGKILL'));
  await until(() => output.stdout.includes('full pass'));
  const between = state();
  rmSync(`${cwd}/src/a`);
  await until(() => output.stdout.includes('changes:') && !existsSync(`${cwd}/dst/a`));
  child.kill();
  await finished;
  for (const expected of [between, before]) {
    expect(await undo()).toMatchObject(FINE);
    expect(state()).toEqual(expected);
  }
});

test('the library and --json tell of both', async () => {
  const { sync, undo, memoryStorage, list } = await import(LIBRARY);
  const { cwd, copy } = await setUp(SMALL);
  const destinationStorage = memoryStorage();
  const events = [];
  const onEvent = (event) => ['trash', 'undo'].includes(event.type) && events.push(event);
  await sync(`${cwd}/dst/`, '/', { archive: true, destinationStorage });
  await sync(`${cwd}/src/`, '/', { archive: true, trash: true, destinationStorage, onEvent });
  await undo('/', { destinationStorage, onEvent });
  expect(events).toMatchObject([
    { type: 'trash', action: 'keep' },
    { type: 'undo', action: 'remove', path: 'made' },
    { type: 'undo', action: 'restore', path: 'a' },
    { type: 'trash', action: 'undo', folder: events[0].folder, restored: 1, removed: 1, left: 0 },
  ]);
  expect(await list('/a', { sourceStorage: destinationStorage })).toMatchObject([{ size: 3 }]);
  expect((await copy('-a', '--trash', '--json')).stdout).toContain('{"type":"trash","action":"keep","folder":"dst/');

  const plain = Object.assign(memoryStorage(), { move: undefined, link: undefined });
  await expect(sync(`${cwd}/src/`, '/', { trash: true, destinationStorage: plain })).rejects.toThrow(
    '--trash needs a store',
  );
});

test.each([
  ['-a --trash --inplace src/ dst/', '--trash cannot be used with --inplace'],
  ['-ab --trash src/ dst/', '--trash cannot be used with --backup'],
  ['-a --trash=7 src/ dst/', 'expected an age such as 7d'],
  ['-a --trash src/a dst/a', '--trash needs a directory'],
  ['-a -M--trash src/ dst/', 'not for a server'],
  ['--undo src/ dst/', '--undo takes one path'],
  ['--undo --exclude=a dst/', '--undo cannot be used with --exclude'],
])('%s is refused', async (words, message) => {
  const cwd = build(sandbox(), SMALL);
  const before = snapshot(cwd);
  expect(await run(KITESYNC, words.split(' '), { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  });
  expect(snapshot(cwd)).toEqual(before);
});

describe('a record is not trusted', () => {
  async function forged(change) {
    const setting = await setUp({ ...SMALL, 'src/d/made': 'made', 'outside/made': 'made' });
    await setting.copy('-a', '--delete', '--trash');
    const file = `${setting.cwd}/dst/${TRASH}/${setting.runs()[0]}/record`;
    writeFileSync(file, change(readFileSync(file, 'latin1')), 'latin1');
    return { ...setting, file };
  }

  test.each([
    ['"format":1', '"format":2', ':1: format is wrong (this kitesync reads only format 1'],
    ['"path":"made"', '"path":"../outside/made"', ':7: path is wrong'],
    ['"size":3', '"size":-3', ':3: before.size is wrong'],
    [/.*\n$/, '', ':7: it is cut short'],
    ['{"path":"a"', 'junk', ':3: the line is wrong'],
  ])('%s as %s', async (old, text, message) => {
    const { cwd, undo } = await forged((record) => record.replace(old, text));
    const before = snapshot(cwd);
    expect(await undo()).toMatchObject({ code: 11, stderr: expect.stringContaining(`/record${message}`) });
    expect(snapshot(cwd)).toEqual(before);
  });

  test('no symlink is followed', async () => {
    const { cwd, undo } = await forged((record) => record);
    rmSync(`${cwd}/dst/d`, { recursive: true });
    symlinkSync('../outside', `${cwd}/dst/d`);
    expect((await undo()).code).toBe(23);
    expect(names(cwd, 'outside')).toEqual(['made']);
  });

  test.runIf(isRoot)("a user's record gives nothing to root, and changes nothing of root's", async () => {
    const { cwd, copy, undo, runs, state } = await setUp({
      'src/a': { mode: 0o600 },
      'dst/a': { mode: 0o4755 },
      'src/d/b': '',
    });
    await copy('-a', '--trash');
    await sh(`chown 65534 . a ${TRASH}/${runs()[0]}/record`, `${cwd}/dst`);
    await sh(
      `sed -i '/"path":"a"/s/"uid":0/"uid":65534/2' record; chown 65534 record`,
      `${cwd}/dst/${TRASH}/${runs()[0]}`,
    );
    expect((await undo()).code).toBe(23);
    expect(state()).toMatchObject({ a: expect.stringMatching(/^104755 65534:/), 'd/b': expect.any(String) });
  });
});
