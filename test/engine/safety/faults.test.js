// Whatever fails, and whenever, the same things must hold. SEED picks other moments.
import { appendFileSync, existsSync, readdirSync, rmSync, truncateSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { StorageError } from '../../../src/engine/storage/error.ts';
import { sync } from '../../../src/index.ts';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { watched } from '../../support/imitations.js';
import { testAsRoot } from '../../support/needs.js';
import { startRelay } from '../../support/relay.js';
import { KITESYNC, kitesync, run, sandbox, start } from '../../support/run.js';
import { build, noise, OLD, read } from '../../support/tree.js';

const seed = Number(process.env.SEED ?? 1);
const text = (length, key) => noise(length, key).toString('latin1');

const NEW = {
  big: text(200_000, 1),
  fresh: text(70_000, 2),
  same: 'same',
  'd/small': 'new',
  'd/e/deep': 'deep',
  'd/same': 'same too',
  'n/ew': 'new directory',
};
const BEFORE = {
  big: `${NEW.big.slice(0, 150_000)}old`,
  same: NEW.same,
  'd/small': 'older',
  'd/same': NEW['d/same'],
  'd/extra': 'extra',
};

function scene() {
  const under = (top, files, timeOf) =>
    Object.entries(files).map(([name, data]) => [`${top}/${name}`, { data, time: timeOf(name) }]);
  const files = [
    ...under('src', NEW, () => OLD),
    ...under('dst', BEFORE, (name) => (BEFORE[name] === NEW[name] ? OLD : OLD - 9)),
  ];
  return build(sandbox(), { ...Object.fromEntries(files), 'src/link': { link: 'big' } });
}

const contentOf = (cwd, path) => (existsSync(`${cwd}/${path}`) ? read(cwd, path) : undefined);
const filesIn = (path) => readdirSync(path, { recursive: true, withFileTypes: true }).filter((each) => each.isFile());

/** Each file is wholly old or wholly new, and one that has left the source has arrived. */
function expectNothingLost(cwd, label) {
  for (const [name, fresh] of Object.entries(NEW)) {
    const allowed = contentOf(cwd, `src/${name}`) === fresh ? [fresh, BEFORE[name]] : [fresh];
    expect(allowed.includes(contentOf(cwd, `dst/${name}`)), `${name} after ${label}`).toBe(true);
  }
}

async function expectSecondRunFinishes(cwd, label) {
  await sync(`${cwd}/src/`, `${cwd}/dst`, { archive: true, checksum: true });
  for (const [name, fresh] of Object.entries(NEW))
    expect(contentOf(cwd, `dst/${name}`) === fresh, `${name} after ${label}`).toBe(true);
}

const MOVE = { archive: true, delete: true, removeSourceFiles: true };
const exitCodeOf = (transfer) =>
  transfer.then(
    () => 0,
    (error) => (error.message.includes('internal error') ? error.stack : error.exitCode),
  );

describe.each([
  ['a local copy', {}],
  ['a delta across a wire', { wholeFile: false }],
])('%s', (_, route) => {
  test.each(['sourceStorage', 'destinationStorage'])('each kind of call on the %s fails in turn', async (side) => {
    const attempt = async (before) => {
      const cwd = scene();
      return {
        cwd,
        code: await exitCodeOf(sync(`${cwd}/src/`, `${cwd}/dst`, { ...MOVE, ...route, [side]: watched(before) })),
      };
    };
    const counts = new Map();
    const unharmed = await attempt((method) => counts.set(method, (counts.get(method) ?? 0) + 1));
    expect(unharmed.code).toBe(0);
    // Neither can fail: the one makes no call of its own, and the other reports by giving 0.
    for (const method of ['inode', 'copyFrom']) counts.delete(method);
    expect(counts.size).toBeGreaterThan(6);
    for (const [method, count] of counts) {
      for (const turn of new Set([
        0,
        count - 1,
        ...fc.sample(fc.nat(count - 1), { seed, numRuns: Number(process.env.RUNS ?? 12) }),
      ])) {
        let seen = 0;
        const { cwd, code } = await attempt((called, target) => {
          if (called !== method || seen++ !== turn) return;
          // A directory's handle has nothing to report, and a file's is gone either way.
          if (method === 'close' && target.list) return;
          if (method === 'close') target.close();
          throw new StorageError(turn % 2 ? 'EIO' : 'ENOSPC');
        });
        const label = `${method} ${turn}`;
        expect([0, 3, 11, 23], `${label}: ${code}`).toContain(code);
        expectNothingLost(cwd, label);
        if (code === 0) expect(filesIn(`${cwd}/src`), label).toEqual([]);
        await expectSecondRunFinishes(cwd, label);
      }
    }
  });

  test.each([
    ['grows', (path) => appendFileSync(path, 'more'), [23]],
    ['shrinks', (path) => truncateSync(path, 10), [23]],
    ['vanishes', rmSync, [0, 24]],
  ])('a source that %s is not removed unless it has arrived as it is', async (_, change, codes) => {
    for (const moment of ['openFile', 'read', 'copyFrom']) {
      const cwd = scene();
      let isOpen = false;
      let isChanged = false;
      const storage = watched((method, _, name) => {
        isOpen ||= method === 'openFile' && name === 'fresh';
        if (!isOpen || isChanged || (method !== moment && method !== 'close')) return;
        isChanged = true;
        change(`${cwd}/src/fresh`);
      });
      const code = await exitCodeOf(
        sync(`${cwd}/src/`, `${cwd}/dst`, { ...MOVE, ...route, sourceStorage: storage, destinationStorage: storage }),
      );
      expect(codes, moment).toContain(code);
      expect(
        [undefined, NEW.fresh, `${NEW.fresh}more`, NEW.fresh.slice(0, 10)].includes(contentOf(cwd, 'dst/fresh')),
        moment,
      ).toBe(true);
      expect(existsSync(`${cwd}/src/fresh`), moment).toBe(change !== rmSync);
    }
  });
});

describe.each(['push', 'pull'])('a %s with our daemon', (direction) => {
  const moments = fc.sample(fc.integer({ min: 100, max: 115_000 }), { seed, numRuns: 2 });

  /** A busy machine can use up `timeout` before the fault has struck, and is then given longer. */
  async function transferWith(fault, moment, daemon, timeout) {
    const cwd = scene();
    let client;
    let hasStruck = false;
    const meddle = (chunk, { offset, isReply }) => {
      if (hasStruck || isReply !== (direction === 'pull') || offset + chunk.length <= moment) return undefined;
      hasStruck = true;
      if (fault === 'flip') chunk[moment - offset] ^= 0x10;
      else if (fault === 'kill the client') client.child.kill('SIGKILL');
      else if (fault === 'kill the server')
        void run('pkill', ['-KILL', '-P', `${daemon.child.pid}`]).then(() => relay.stop());
      return fault === 'flip' ? undefined : fault === 'cut' ? fault : 'stall';
    };
    const relay = await startRelay(daemon.port, { meddle });
    const url = `rsync://127.0.0.1:${relay.port}/m/${cwd.split('/').at(-1)}`;
    // The protocol has no checksum on names, so a flip in the file list is a file of another name.
    const removals = fault === 'flip' && moment < 1000 ? [] : ['--delete', '--remove-source-files'];
    const paths = direction === 'pull' ? [`${url}/src/`, 'dst'] : ['src/', `${url}/dst`];
    client = start(KITESYNC, ['-a', `--timeout=${timeout}`, ...removals, ...paths], { cwd });
    const { code, stderr } = await client.finished;
    relay.stop();
    if (code === 30 && !hasStruck) return transferWith(fault, moment, daemon, timeout * 2);
    return { cwd, code, stderr, hasStruck };
  }

  test.each(['cut', 'stall', 'flip', 'kill the client', 'kill the server'])('%s', async (fault) => {
    const config = `${AS_OURSELVES}[m]\npath = ${process.env.TEST_ROOT}\nread only = no\n`;
    const daemon = await startDaemon(KITESYNC, config);
    onTestFinished(() => void daemon.child.kill('SIGKILL'));
    const timeout = fault === 'stall' || fault === 'flip' ? 2 : 60;
    for (const moment of [...moments, 250]) {
      const { cwd, code, stderr, hasStruck } = await transferWith(fault, moment, daemon, timeout);
      const codes = {
        cut: [12],
        stall: [30],
        flip: [0, 2, 12, 23, 30],
        'kill the client': ['SIGKILL'],
        'kill the server': [12],
      };
      expect(codes[fault], `${moment}: ${code} ${stderr}`).toContain(code);
      expect([hasStruck, stderr.includes('internal error')]).toEqual([true, false]);
      expectNothingLost(cwd, moment);
      await expectSecondRunFinishes(cwd, moment);
    }
  });
});

test.each(['never', 'always'])('descriptors run out, with threads %s', async (threads) => {
  const codes = new Set();
  for (let limit = 20; limit < 48; limit += limit < 30 ? 1 : 3) {
    const cwd = scene();
    const script = `ulimit -n ${limit}; exec ${KITESYNC} -a --delete src/ dst`;
    const { code, stderr } = await run('sh', ['-c', script], { cwd, env: { KITESYNC_THREADS: threads } });
    // With fewer still, Node cannot load the program.
    if (!stderr.includes('node:internal')) codes.add(code);
    expectNothingLost(cwd, limit);
    await expectSecondRunFinishes(cwd, limit);
  }
  expect([codes.has(0), [...codes].filter((code) => ![0, 3, 11, 23].includes(code))]).toEqual([true, []]);
});

describe('with many jobs', () => {
  const env = { KITESYNC_THREADS: 'always' };
  const many = Object.fromEntries(
    Array.from({ length: 1500 }, (_, index) => [`src/d${index % 5}/${index}`, noise(20_000, index % 7)]),
  );

  test('a signal leaves no temporary file', async () => {
    const cwd = build(sandbox(), many);
    const { child, finished } = start(KITESYNC, ['-av', 'src/', 'dst'], { cwd, env });
    child.stdout.on('data', (chunk) => chunk.includes('d0/') && child.kill());
    expect([0, 20]).toContain((await finished).code);
    expect(filesIn(`${cwd}/dst`).filter(({ name }) => name.startsWith('.'))).toEqual([]);
  });

  testAsRoot('a full disk ends the copy with 11, and every file that is there is whole', async () => {
    const cwd = build(sandbox(), { ...many, 'dst/': {} });
    const script = `mount -t tmpfs -o size=1m none dst; ${KITESYNC} -a src/ dst; echo $?; find dst -type f ! -size 20000c`;
    expect((await run('unshare', ['-m', 'sh', '-c', script], { cwd, env })).stdout).toBe('11\n');
  });

  test('the output is in the order of one job', async () => {
    const cwd = build(sandbox(), {
      ...many,
      'a/d2/502/in-the-way': '',
      'b/d2/502/in-the-way': '',
      'a/d3/extra': '',
      'b/d3/extra': '',
    });
    const copy = (to, threads) =>
      kitesync(['-ai', '--delete', 'src/', to], { cwd, env: { KITESYNC_THREADS: threads } });
    expect(await copy('a', 'always')).toEqual(await copy('b', 'never'));
  });
});
