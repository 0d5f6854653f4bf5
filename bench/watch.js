// --watch beside lsyncd at its shortest delay, on 100,000 files through sshd.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { smallFiles } from './data.js';
import { sshd } from './sshd.js';
import { checkSame, ENV, median, PROGRAMS, scaled, sh, timed } from './tools.js';

const SAVES = 9;
const IDLE_SECONDS = 30;
const PATIENCE_MILLISECONDS = 120_000;
const TICKS_PER_SECOND = 100;
/** A download, in MiB and in milliseconds for each. */
const GROWTH = { pieces: 1024, pause: 30 };
const MEBIBYTE = 2 ** 20;
const SAVED = 'd0/d0/saved';

/** Each gives a command line, and what it prints once its first pass is over. */
const WATCHERS = {
  local: () => [[PROGRAMS.kitesync, '-a', '--watch', 'growing/', 'grown/'], 'full pass'],
  kitesync: (rsh, to) => [[PROGRAMS.kitesync, '-a', '--delete', '--watch', '-e', rsh, 'watched/', to], 'full pass'],
  lsyncd(rsh, to) {
    const layer = `default.rsync, source="${resolve('watched')}", target="${to}", delay=0`;
    writeFileSync('lsyncd.conf', `sync { ${layer}, rsync={ archive=true, rsh="${rsh}" } }\n`);
    return [['lsyncd', '-nodaemon', 'lsyncd.conf'], 'finished'];
  },
};

/** Seconds from a save to its arrival. */
async function save(text) {
  const start = performance.now();
  writeFileSync(`watched/${SAVED}`, text);
  while (readFileSync(`mirror/${SAVED}`, 'utf8') !== text) {
    if (performance.now() - start > PATIENCE_MILLISECONDS) throw new Error('a saved file has not arrived');
    await setTimeout(2);
  }
  return (performance.now() - start) / 1000;
}

/** User and system time are the 14th and 15th fields, and the name before them may have spaces. */
function cpuSeconds(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ').slice(11);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

const figureOf = (pid, file, name) =>
  Number(new RegExp(`${name}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/${file}`, 'utf8'))[1]);

async function prepare() {
  smallFiles();
  if (!existsSync('watched')) sh(`cp -a small watched; touch watched/${SAVED}; cp -a watched mirror`);
  return [(await sshd()).command, `host:${resolve('mirror')}/`];
}

/** Runs `use` with the process id of a watcher that has made its first pass. */
async function withWatcher(name, use) {
  const [[program, ...args], ready] = WATCHERS[name](...(name === 'local' ? [] : await prepare()));
  const child = spawn(program, args, { env: ENV, stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'exit');
  try {
    await new Promise((done, fail) => {
      child.stdout.on('data', (text) => text.includes(ready) && done());
      closed.then(() => fail(new Error(`${name} has ended`)), fail);
    });
    return await use(child.pid);
  } finally {
    child.kill();
    await closed;
  }
}

let saves = 0;

const latency = (name) =>
  withWatcher(name, async (pid) => {
    const times = [];
    for (let count = 0; count < SAVES; count++) {
      // Long enough for the last transfer to have ended, and at no fixed point of lsyncd's second.
      await setTimeout(700 + 37 * count);
      times.push(await save('x'.repeat(++saves)));
    }
    await setTimeout(700);
    checkSame('watched/', 'mirror');
    return { seconds: median(times), megabytes: figureOf(pid, 'status', 'VmHWM') / 1024 };
  });

async function freshRun() {
  const [rsh, to] = await prepare();
  writeFileSync(`watched/${SAVED}`, 'x'.repeat(++saves));
  return timed(PROGRAMS.rsync, ['-a', '--delete', '-e', rsh, 'watched/', to]);
}

/** How many times its size is written to keep a copy of a file that grows. */
async function growthCost() {
  sh('mkdir growing');
  const pieces = scaled(GROWTH.pieces);
  const piece = Buffer.alloc(MEBIBYTE, 'x');
  const written = await withWatcher('local', async (pid) => {
    const fd = openSync('growing/download', 'w');
    for (let count = 0; count < pieces; count++) await setTimeout(GROWTH.pause, writeSync(fd, piece));
    closeSync(fd);
    const start = performance.now();
    while (statSync('grown/download', { throwIfNoEntry: false })?.size !== pieces * MEBIBYTE) {
      if (performance.now() - start > PATIENCE_MILLISECONDS) throw new Error('the file has not arrived');
      await setTimeout(50);
    }
    await setTimeout(1000);
    return figureOf(pid, 'io', 'wchar');
  });
  checkSame('growing/', 'grown');
  sh('rm -r growing grown');
  return (written / (pieces * MEBIBYTE)).toFixed(2);
}

export const WATCH = [
  {
    name: '`--watch`: one of 100,000 files is saved, and arrives through sshd; against a fresh rsync run',
    pairs: 3,
    measure: (program) => (program === PROGRAMS.rsync ? freshRun() : latency('kitesync')),
  },
  {
    name: '`--watch`: the same, against lsyncd with no delay',
    pairs: 3,
    obstacle: sh('command -v lsyncd || true') === '' && 'needs lsyncd',
    measure: (program) => latency(program === PROGRAMS.rsync ? 'lsyncd' : 'kitesync'),
  },
  {
    name: '`--watch`: a file grows to 1 GiB; bytes written for each of its own',
    figure: growthCost,
  },
  {
    name: '`--watch`: 100,000 files are idle; share of one core, and memory',
    figure: () =>
      withWatcher('kitesync', async (pid) => {
        // V8 tidies its heap for a while after the first pass.
        const seconds = scaled(IDLE_SECONDS);
        await setTimeout(seconds * 1000);
        const before = cpuSeconds(pid);
        await setTimeout(seconds * 1000);
        const share = (100 * (cpuSeconds(pid) - before)) / seconds;
        return `${share.toFixed(2)}%, ${Math.round(figureOf(pid, 'status', 'VmRSS') / 1024)} MB`;
      }),
  },
];
