import { statSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { startRelay } from '../../support/relay.js';
import { freePort, KITESYNC, kitesync, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { startSshd } from '../../support/sshd.js';
import { build, names, noise, read, snapshot } from '../../support/tree.js';

const SIZE = 8_000_000;

describe('--retry', () => {
  async function cutOff(direction, cuts, retries, options = [], tree = { 'dst/big': 'old' }) {
    const cwd = build(sandbox(), { 'src/big': noise(SIZE), 'tmp/': {}, ...tree });
    const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\n`);
    const relay = await startRelay(daemon.port, {
      meddle: (_, { connection, offset }) => offset > cuts[connection] && 'cut',
    });
    onTestFinished(() => daemon.stop(relay.stop()));
    const url = `rsync://127.0.0.1:${relay.port}/m/`;
    const paths = direction === 'pull' ? [`${url}src/`, 'dst'] : ['src/', `${url}dst`];
    return {
      cwd,
      relay,
      ...(await kitesync(['-a', `--retry=${retries}`, ...options, ...paths], { cwd, input: 'big\n' })),
    };
  }

  test.each(['pull', 'push'])('a %s that is cut resumes within the file', async (direction) => {
    const { cwd, code, stderr, relay } = await cutOff(direction, [0.9 * SIZE], 2);
    expect([code, stderr]).toEqual([0, expect.stringContaining('retry 1 of 2')]);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
    expect(relay.bytes[1]).toBeLessThan(SIZE / 2);
  });

  test.each([
    ['pull', '-W --delete-excluded'],
    ['push', '-vzP --ignore-existing --delete-excluded'],
    ['push', '-W --inplace'],
    ['pull', '--append'],
    ['push', '--delay-updates'],
    ['pull', '-HAX --delete --temp-dir=../tmp'],
    ['push', '--files-from=-'],
  ])('a %s resumes with %s, and shows and counts each file once', async (direction, options) => {
    const words = [...options.split(' '), '--json'];
    const { cwd, code, stdout, relay } = await cutOff(direction, [0.9 * SIZE], 1, words, { 'dst/': {} });
    const events = stdout.trim().split('\n').map(JSON.parse);
    expect([code, names(cwd, 'dst'), read(cwd, 'dst/big') === read(cwd, 'src/big')]).toEqual([0, ['big'], true]);
    expect(relay.bytes[1]).toBeLessThan(SIZE / 2);
    expect(events.filter(({ type, path }) => type === 'change' && path === 'big')).toHaveLength(1);
    expect(events.at(-1).statistics).toMatchObject({
      filesTransferred: 1,
      transferredSize: SIZE,
      created: { file: 1 },
    });
  });

  test('the backup is of the old file, not of a part', async () => {
    const { cwd, code } = await cutOff('pull', [SIZE / 2], 1, ['--partial', '--backup']);
    expect([code, read(cwd, 'dst/big~')]).toEqual([0, 'old']);
  });

  test.each(['--inplace -u', '--append -u', '--inplace -b'])(
    'with %s a half-written file would pass for the old one, so the run fails and says so',
    async (options) => {
      const tree = { 'dst/big': { data: 'old', time: 1 } };
      const { code, stderr, relay } = await cutOff('pull', [SIZE / 2], 1, options.split(' '), tree);
      expect([code, relay.bytes.length, stderr]).toEqual([12, 1, expect.stringContaining('not trying again')]);
    },
  );

  test.each(['pull', 'push'])('a second %s does not delete what the first has moved', async (direction) => {
    const tree = { 'src/a': 'first', 'dst/': {} };
    const { cwd, code } = await cutOff(direction, [0.9 * SIZE], 1, ['--remove-source-files', '--delete'], tree);
    expect([code, names(cwd, 'src'), names(cwd, 'dst')]).toEqual([0, [], ['a', 'big']]);
  });

  test('no refusal by ssh, a server or a daemon is tried again, and a closed port is', async () => {
    const cwd = build(sandbox(), { 'src/f': '' });
    const { command } = await startSshd(cwd);
    const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\n`);
    onTestFinished(() => daemon.stop());
    await sh("ssh-keygen -qt ed25519 -N '' -f stranger", cwd);
    const url = `rsync://127.0.0.1:${daemon.port}/m/dst`;
    const tried = async (words) => (await kitesync(['-a', '--retry=1', 'src/', ...words], { cwd })).stderr;
    for (const [said, ...words] of [
      ['Host key verification', '-e', command.replace('Checking=no', 'Checking=yes'), 'host:dst'],
      ['Permission denied', '-e', command.replace('user-key', 'stranger'), 'host:dst'],
      ['Bad configuration option', '-e', `${command} -o Nonsense=1`, 'host:dst'],
      ['no-such-option', ...via(RSYNC), '-M--no-such-option', 'host:dst'],
      ['no-such-option', ...via(KITESYNC), '-M--no-such-option', 'host:dst'],
      ['closed', ...via('false'), 'host:dst'],
      ['mkdir', ...via(RSYNC), '--protocol=29', 'host:no/such/dst'],
      ['read only', url],
      ['read only', '--protocol=29', url],
    ]) {
      const stderr = await tried(words);
      expect([stderr, stderr.includes('retry 1')], stderr).toEqual([expect.stringContaining(said), false]);
    }
    expect(await tried(['-e', command.replace(/-p \d+/, `-p ${await freePort()}`), 'host:dst'])).toContain('retry 1');
  });

  test('when the tries run out, the old file is still whole', async () => {
    const { cwd, code, relay } = await cutOff('pull', [SIZE / 4, SIZE / 4], 1);
    expect([code, relay.bytes.length, read(cwd, 'dst/big')]).toEqual([12, 2, 'old']);
  });

  test('a refusal is not tried again', async () => {
    const { code, stderr } = await kitesync(['--retry=3', ...via(RSYNC), 'host:/no/such', sandbox()]);
    expect([code, stderr.includes('retry')]).toEqual([23, false]);
  });
});

describe('--detect-renames', () => {
  const [a, b, c] = [1, 2, 3].map((seed) => noise(300_000, seed));
  const TREE = {
    'src/new/deep/a': a,
    'src/renamed': b,
    'src/impostor': c.subarray(0, 999),
    'dst/old/deep/a': a,
    'dst/b': { data: b, mode: 0o600 },
    'dst/other': a.subarray(0, 999),
  };

  test.each([
    ['locally', KITESYNC, ['--detect-renames', 'src/', 'dst']],
    ['from rsync', KITESYNC, ['--detect-renames', ...via(RSYNC), 'host:src/', 'dst']],
    ['to kitesync', KITESYNC, ['--detect-renames', '-M--detect-renames', ...via(KITESYNC), 'src/', 'host:dst']],
    ['as a server', RSYNC, ['-M--detect-renames', ...via(KITESYNC), 'src/', 'host:dst']],
  ])('%s, only what is really new is sent', async (_, client, args) => {
    const cwd = build(sandbox(), TREE);
    const { stdout, stderr } = await run(client, ['-a', '--delete', '--stats', ...args], { cwd });
    expect([stderr, stdout]).toEqual(['', expect.stringContaining('Literal data: 999 bytes')]);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  });

  test('look-alikes pair up by their numbers, and a file may be renamed over another', async () => {
    const parts = [2, 10, 11].flatMap((n) =>
      [`dst/part${n}`, `src/part-${`${n}`.padStart(3, '0')}`].map((path) => [path, noise(9000, n)]),
    );
    const cwd = build(sandbox(), { ...Object.fromEntries(parts), 'src/film': a, 'dst/recut': a, 'dst/film': 'old' });
    const words = ['-a', '--delete', '--stats', '--detect-renames', ...via(RSYNC), 'host:src/', 'dst'];
    expect((await kitesync(words, { cwd })).stdout).toContain('Literal data: 0 bytes');
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  });

  const log = (seed, size = 50_000, time = 1000 + seed) => ({ data: noise(60_000, seed).subarray(0, size), time });
  const inFolder = (folder, files) => Object.entries(files).map(([name, file]) => [`${folder}/${name}`, file]);
  const LOGS = { log: log(3), 'log.1': log(2), 'log.2': log(1) };
  const [NEW, GROWN] = [log(9, 100), log(3, 50_400, 1005)];
  const ROTATED = { log: NEW, 'log.1': GROWN, 'log.2': log(2), 'log.3': log(1) };

  /** The end of a file that has grown is sent from the start of its last block. */
  const BLOCK = 700;
  test.each([
    ['rotated logs', LOGS, { ...ROTATED, 'log.1': log(3) }, 100],
    ['a log that grew first', LOGS, ROTATED, 500 + BLOCK],
    ['the same, with many jobs', LOGS, ROTATED, 500 + BLOCK, '--jobs=8', '--backup-dir=../old'],
    ['the same, to an old protocol', LOGS, ROTATED, 500 + BLOCK, '--protocol=29', '--delay-updates'],
    ['two rotations', LOGS, { log: NEW, 'log.1': log(8, 55_000), 'log.2': GROWN, 'log.3': log(2) }, 55_500 + BLOCK],
    ['dates as serials', { 'a1.log': log(3) }, { 'a1.log': NEW, 'a1-2026-01-02.log': GROWN }, 500 + BLOCK],
    ['a rotation whose next file is left out', LOGS, ROTATED, 500 + BLOCK, '--existing'],
    ['a circle', LOGS, { log: log(1), 'log.1': log(3), 'log.2': log(2) }, 50_000],
    ['segments that stay', { 7: log(2), 7.1: log(1) }, { 7: log(2, 50_000, 2000), 7.1: log(1, 50_000, 2000) }, 0],
  ])('%s', async (_, before, after, most, ...words) => {
    const cwd = build(sandbox(), Object.fromEntries([...inFolder('dst', before), ...inFolder('src', after)]));
    const args = [
      '-a',
      '--delete',
      '--stats',
      '--no-h',
      '--detect-renames',
      ...words,
      ...via(RSYNC),
      'host:src/',
      'dst',
    ];
    const { stdout, stderr } = await kitesync(args, { cwd });
    expect(Number(/Literal data: (\d+)/.exec(stdout)[1])).toBeLessThanOrEqual(most);
    const { 'log.3': last, ...others } = snapshot(`${cwd}/src`);
    const expected = { ...others, ...(last && !words.includes('--existing') && { 'log.3': last }) };
    expect([stderr, snapshot(`${cwd}/dst`)]).toEqual(['', expected]);
  });

  test('locally, a file that was renamed over another is linked and not written again', async () => {
    const cwd = build(sandbox(), { 'src/film': a, 'dst/recut': a, 'dst/film': 'old' });
    const { ino } = statSync(`${cwd}/dst/recut`);
    const { stdout } = await kitesync(['-ai', '--delete', '--detect-renames', 'src/', 'dst'], { cwd });
    expect([stdout, statSync(`${cwd}/dst/film`).ino]).toEqual(['cf.s....... film\n*deleting   recut\n', ino]);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  });

  test('without --delete the old file stays, and stays apart', async () => {
    const cwd = build(sandbox(), TREE);
    await kitesync(['-a', '--detect-renames', 'src/', 'dst'], { cwd });
    expect(statSync(`${cwd}/dst/b`)).toMatchObject({ nlink: 1, mode: 0o100600 });
    expect((await kitesync(['-a', '--detect-renames', 'src/', 'host:dst'], { cwd })).stderr).toContain(
      '-M--detect-renames',
    );
  });
});
