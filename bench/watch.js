// --watch beside lsyncd at its shortest delay, on 100,000 files through sshd.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { smallFiles } from './data.js';
import { sshd } from './sshd.js';
import { checkSame, ENV, median, PROGRAMS, scaled, sh, timed } from './tools.js';

const SAVES = 9;
const IDLE_SECONDS = 30;
const PATIENCE_MILLISECONDS = 120_000;
const TICKS_PER_SECOND = 100;
const SAVED = 'd0/d0/saved';

/** Each gives a command line, and what it prints once its first pass is over. */
const WATCHERS = {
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

async function prepare() {
  smallFiles();
  if (!existsSync('watched')) sh(`cp -a small watched; touch watched/${SAVED}; cp -a watched mirror`);
  return [(await sshd()).command, `host:${resolve('mirror')}/`];
}

/** Runs `use` with the process id of a watcher that has made its first pass. */
async function withWatcher(name, use) {
  const [[program, ...args], ready] = WATCHERS[name](...(await prepare()));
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
    const [, peak] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'));
    return { seconds: median(times), megabytes: peak / 1024 };
  });

async function freshRun() {
  const [rsh, to] = await prepare();
  writeFileSync(`watched/${SAVED}`, 'x'.repeat(++saves));
  return timed(PROGRAMS.rsync, ['-a', '--delete', '-e', rsh, 'watched/', to]);
}

export const WATCH = [
  {
    name: '`--watch`: one of 100,000 files is saved, and arrives through sshd; against a fresh rsync run',
    target: 0.25,
    memoryTarget: 150,
    pairs: 3,
    measure: (program) => (program === PROGRAMS.rsync ? freshRun() : latency('kitesync')),
  },
  {
    name: '`--watch`: the same, against lsyncd with no delay',
    target: 1,
    pairs: 3,
    obstacle: sh('command -v lsyncd || true') === '' && 'needs lsyncd',
    measure: (program) => latency(program === PROGRAMS.rsync ? 'lsyncd' : 'kitesync'),
  },
  {
    name: '`--watch`: 100,000 files are idle; share of one core',
    target: '0%',
    figure: () =>
      withWatcher('kitesync', async (pid) => {
        // V8 tidies its heap for a while after the first pass.
        const seconds = scaled(IDLE_SECONDS);
        await setTimeout(seconds * 1000);
        const before = cpuSeconds(pid);
        await setTimeout(seconds * 1000);
        return `${((100 * (cpuSeconds(pid) - before)) / seconds).toFixed(2)}%`;
      }),
  },
];
