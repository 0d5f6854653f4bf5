// A model of --watch. Random changes, slow writes, mounts, full disks, cut links and overflows must always end as one
// plain run of rsync would, and meanwhile the copy must lose no file that the source still has.
import * as fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { sample, trees } from '../../support/random-trees.js';
import { startRelay } from '../../support/relay.js';
import { isRoot, RSYNC, sandbox, sh } from '../../support/run.js';
import { build, noise, OLD } from '../../support/tree.js';
import { matchesPlainRun, reaches, watching } from '../../support/watching.js';

const NAMES = ['a', 'b', 'c.o', 'd e', '\xff\n'];
/** What no action touches: the mount point in the source, and files that keep it and its disk from being empty. */
const FIXED = /\/(mnt|fixed\d*)$/;
const QUEUE = '/proc/sys/fs/inotify/max_queued_events';

/** Each is given a path that exists, another that may not, and a number. Contents are often of one size. */
const ACTIONS = {
  write: (_, to, number) => fs.writeFileSync(to, noise(9, number)),
  overwrite: (path, _, number) => fs.writeFileSync(path, noise(9, number)),
  writeSlowly(_, to, number, writers) {
    fs.rmSync(to, { force: true, recursive: true });
    writers.push(fs.openSync(to, 'wx'));
    fs.writeSync(writers.at(-1), noise(9, number));
  },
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

function change({ source, isMounted, writers }, [action, first, second, name]) {
  const inView = pathsIn(source).filter(({ path }) => isMounted || !path.endsWith('/mnt'));
  const paths = inView.filter(({ path }) => !FIXED.test(path));
  const directories = [{ path: source }, ...inView.filter(({ isDirectory }) => isDirectory)];
  const to = `${directories[second % directories.length].path}/${name}`;
  const path = paths[first % paths.length]?.path ?? to;
  try {
    ACTIONS[action](Buffer.from(path, 'latin1'), Buffer.from(to, 'latin1'), first, writers);
  } catch (error) {
    // Such as a directory moved into itself.
    if (!error.errno) throw error;
  }
}

/** The source has a disk at `src/mnt`, and the copy is on a small one. Without root they are plain directories. */
class World {
  isMounted = true;
  isCopyMounted = true;
  writers = [];
  /** The files that the source has had without a break since the copy last equalled it, with what each is. */
  lasting = new Map();
  lost = new Set();

  constructor(cwd, isRemote) {
    Object.assign(this, { cwd, isRemote, source: `${cwd}/src` });
  }

  async prepare() {
    const { cwd } = this;
    await sh('mkdir src/mnt dst disk store; touch src/fixed', cwd);
    if (!isRoot) return;
    onTestFinished(() => sh('for point in src/mnt dst disk store; do umount -l $point || true; done', cwd));
    await sh('mount -t tmpfs none disk; touch disk/fixed; mount --bind disk src/mnt', cwd);
    await sh('mount -t tmpfs -o size=16m none store; mkdir store/copy; mount --bind store/copy dst', cwd);
  }

  async toggleDisk() {
    await sh(this.isMounted ? 'umount -l src/mnt' : 'mount --bind disk src/mnt', this.cwd);
    this.isMounted = !this.isMounted;
  }

  /** A daemon's mounts cannot be seen. */
  async toggleCopy() {
    if (this.isRemote) return;
    if (!this.isCopyMounted) expect(fs.readdirSync(`${this.cwd}/dst`), 'the bare mount point').toEqual([]);
    await sh(this.isCopyMounted ? 'umount -l dst' : 'mount --bind store/copy dst', this.cwd);
    this.isCopyMounted = !this.isCopyMounted;
  }

  fill() {
    return sh('cat /dev/zero >>store/filler 2>&- || true', this.cwd);
  }

  async step(each) {
    if (each[0] in ACTIONS) change(this, each);
    else if (isRoot) await this[each[0]]();
    for (const fd of this.writers) fs.writeSync(fd, 'more');
    const files = this.files();
    for (const [path, id] of this.lasting) if (files.get(path) !== id) this.lasting.delete(path);
  }

  async calm() {
    for (const fd of this.writers.splice(0)) fs.closeSync(fd);
    fs.rmSync(`${this.cwd}/store/filler`, { force: true });
    if (!this.isMounted) await this.toggleDisk();
    if (!this.isCopyMounted) await this.toggleCopy();
  }

  /** Also those that are out of view. */
  files() {
    const under = (root, prefix) =>
      pathsIn(root).flatMap(({ path, isDirectory }) => {
        const stat = fs.lstatSync(Buffer.from(path, 'latin1'));
        return isDirectory ? [] : [[prefix + path.slice(root.length), `${stat.ino} ${stat.birthtimeMs}`]];
      });
    return new Map([...under(this.source, ''), ...under(`${this.cwd}/disk`, '/mnt')]);
  }

  checkCopy() {
    const copy = `${this.cwd}/${isRoot ? 'store/copy' : 'dst'}`;
    for (const path of this.lasting.keys())
      if (!fs.lstatSync(Buffer.from(copy + path, 'latin1'), { throwIfNoEntry: false })) this.lost.add(path);
  }
}

/** The watch shares this thread, so it reads no event meanwhile. Events that are alike would be merged. */
function overflow(source) {
  const files = ['x', 'y'].map((name) => fs.openSync(`${source}/${name}`, 'w'));
  for (let count = Number(fs.readFileSync(QUEUE, 'utf8')); count >= 0; count--) fs.fchmodSync(files[count % 2], 0o644);
  for (const fd of files) fs.closeSync(fd);
}

/** A write through a hard link in an excluded directory gives no event, and is left to the hourly pass. */
function dropUnwatchedLinks(source) {
  for (const { path, isDirectory } of pathsIn(source)) {
    const file = Buffer.from(path, 'latin1');
    if (!isDirectory && path.includes('.o/') && fs.lstatSync(file).nlink > 1) fs.rmSync(file);
  }
}

const step = fc.tuple(
  fc.constantFrom(...Object.keys(ACTIONS), 'toggleDisk', 'toggleDisk', 'toggleCopy', 'fill'),
  fc.nat(255),
  fc.nat(255),
  fc.constantFrom(...NAMES),
  fc.constantFrom(0, 0, 0, 1, 30),
);
const bursts = fc.array(fc.array(step, { minLength: 4, maxLength: 10 }), { minLength: 6, maxLength: 6 });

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
  const world = new World(cwd, isRemote);
  await world.prepare();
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

  const checking = setInterval(() => world.checkCopy(), 5);
  onTestFinished(() => clearInterval(checking));

  for (const [index, burst] of steps.entries()) {
    const overflows = index === 4 && !options.watchPoll;
    if (index === 2) cutAfter = burst[0][1] % 128;
    if (overflows) overflow(source);
    // A link that is made, written through and removed within one batch leaves no trace but for a poll.
    const comesLast = ([action]) => Number(action === 'link' && !options.watchPoll);
    for (const each of burst.toSorted((a, b) => comesLast(a) - comesLast(b))) {
      await world.step(each);
      if (options.exclude) dropUnwatchedLinks(source);
      if (each[4] > 0 && !overflows) await setTimeout(each[4]);
    }
    await world.calm();
    // Removals wait for a new name, which a poll must see after them.
    if (options.watchPoll) await setTimeout(150);
    fs.writeFileSync(`${source}/fixed${index}`, '');
    const told = () => `burst ${index}: ${JSON.stringify(burst)}\n${watch.warnings().join('\n')}`;
    await matchesPlainRun(cwd, ['-a', ...words], told());
    expect([...world.lost], told()).toEqual([]);
    const isSent = ([path]) => !options.exclude || !/\.o(\/|$)/.test(path);
    world.lasting = new Map([...world.files()].filter(isSent));
  }
  if (!options.watchPoll) await reaches(() => watch.batches().filter(({ isFull }) => isFull).length > 1, true);
  clearInterval(checking);
  await watch.stop();
  if (isRemote) expect(cutAfter, 'the link was cut').toBe(Number.POSITIVE_INFINITY);
});
