// Random changes under a watch, with cut links and overflows, must always end as one plain run of rsync would.
import * as fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { sample, trees } from '../../support/random-trees.js';
import { startRelay } from '../../support/relay.js';
import { RSYNC, sandbox, sh } from '../../support/run.js';
import { build, noise, OLD } from '../../support/tree.js';
import { matchesPlainRun, watching } from '../../support/watching.js';

const NAMES = ['a', 'b', 'c.o', 'd e', '\xff\n'];
const QUEUE = '/proc/sys/fs/inotify/max_queued_events';

/** Each is given a path that exists, another that may not, and a number. Contents are often of one size. */
const ACTIONS = {
  write: (_, to, number) => fs.writeFileSync(to, noise(9, number)),
  overwrite: (path, _, number) => fs.writeFileSync(path, noise(9, number)),
  append: (path) => fs.appendFileSync(path, 'more'),
  remove: (path) => fs.rmSync(path, { recursive: true }),
  rename: (path, to) => fs.renameSync(path, to),
  link: (path, to) => fs.lstatSync(path).isFile() && fs.linkSync(path, to),
  symlink: (_, to) => fs.symlinkSync('missing/target', to),
  chmod: (path, _, number) => fs.chmodSync(path, number % 2 ? 0o700 : 0o755),
  touch: (path, _, number) => fs.lutimesSync(path, OLD, OLD + number),
  becomeFile(path, _, number) {
    ACTIONS.remove(path);
    ACTIONS.write(_, path, number);
  },
  fillDirectory(_, to, number) {
    fs.rmSync(to, { recursive: true, force: true });
    fs.mkdirSync(Buffer.concat([to, Buffer.from('/a/b')]), { recursive: true });
    fs.writeFileSync(Buffer.concat([to, Buffer.from('/a/b/a')]), noise(9, number));
  },
  swap(path, to) {
    const aside = Buffer.concat([path, Buffer.from('~')]);
    for (const [from, next] of [
      [path, aside],
      [to, path],
      [aside, to],
    ])
      fs.renameSync(from, next);
  },
};

function pathsIn(directory) {
  return fs
    .readdirSync(Buffer.from(directory, 'latin1'), 'latin1')
    .sort()
    .flatMap((name) => {
      const path = `${directory}/${name}`;
      const isDirectory = fs.lstatSync(Buffer.from(path, 'latin1')).isDirectory();
      return [{ path, isDirectory }, ...(isDirectory ? pathsIn(path) : [])];
    });
}

function change(source, [action, first, second, name]) {
  const paths = pathsIn(source);
  const directories = [{ path: source }, ...paths.filter(({ isDirectory }) => isDirectory)];
  const to = `${directories[second % directories.length].path}/${name}`;
  const path = paths[first % paths.length]?.path ?? to;
  try {
    ACTIONS[action](Buffer.from(path, 'latin1'), Buffer.from(to, 'latin1'), first);
  } catch (error) {
    // Such as a directory moved into itself.
    if (!error.errno) throw error;
  }
}

/** The watch shares this thread, so it reads no event meanwhile. Events that are alike would be merged. */
function overflow(source) {
  const files = ['x', 'y'].map((name) => fs.openSync(`${source}/${name}`, 'w'));
  for (let count = Number(fs.readFileSync(QUEUE, 'utf8')); count >= 0; count--) fs.fchmodSync(files[count % 2], 0o644);
  for (const fd of files) fs.closeSync(fd);
}

const step = fc.tuple(
  fc.constantFrom(...Object.keys(ACTIONS)),
  fc.nat(255),
  fc.nat(255),
  fc.constantFrom(...NAMES),
  fc.constantFrom(0, 0, 0, 1, 30),
);
const bursts = fc.array(fc.array(step, { minLength: 4, maxLength: 10 }), { minLength: 8, maxLength: 8 });

const SETUPS = [
  { name: 'to rsync', options: { hardLinks: true }, words: ['-H'], isRemote: true },
  { name: 'locally', options: { exclude: '*.o', deleteExcluded: true }, words: ['--exclude=*.o'] },
  { name: 'by polling', options: { hardLinks: true, watchPoll: 0.05, deleteAfter: true }, words: ['-H'] },
];
const cases = sample(3, trees('src'), bursts).map(([tree, steps], number) => {
  return { ...SETUPS[number % SETUPS.length], tree, steps, number };
});

test.each(cases)('case $number, $name', async ({ tree, steps, options, words, isRemote }) => {
  const cwd = build(sandbox(), tree);
  const source = `${cwd}/src`;
  // A daemon would change those that lead out of its module.
  await sh("find src -lname '[/.]*' -delete", cwd);
  let destination = `${cwd}/dst`;
  let cutAfter = Number.POSITIVE_INFINITY;
  if (isRemote) {
    const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\n`);
    const meddle = (_, { offset, isReply }) => {
      if (isReply || offset < cutAfter) return undefined;
      cutAfter = Number.POSITIVE_INFINITY;
      return 'cut';
    };
    const relay = await startRelay(daemon.port, { meddle });
    onTestFinished(() => daemon.stop().then(relay.stop));
    destination = `rsync://127.0.0.1:${relay.port}/m/dst`;
  }
  const watch = await watching(`${source}/`, destination, { archive: true, delete: true, ...options });

  for (const [index, burst] of steps.entries()) {
    const overflows = index === 5 && !options.watchPoll;
    if (index === 2) cutAfter = burst[0][1] % 128;
    if (overflows) overflow(source);
    // A link that is made, written through and removed within one batch leaves no trace but for a poll.
    const comesLast = ([action]) => Number(action === 'link' && !options.watchPoll);
    for (const each of burst.toSorted((a, b) => comesLast(a) - comesLast(b))) {
      change(source, each);
      if (each[4] > 0 && !overflows) await setTimeout(each[4]);
    }
    if (index === 2) fs.writeFileSync(`${source}/certain`, '');
    await matchesPlainRun(cwd, ['-a', ...words], `burst ${index}: ${JSON.stringify(burst)}`);
  }
  await watch.stop();
  if (isRemote) expect(watch.warnings().join()).toContain('trying again');
  if (!options.watchPoll) expect(watch.batches().filter(({ isFull }) => isFull).length).toBeGreaterThan(1);
});
