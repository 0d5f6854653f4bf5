import { execFileSync, spawn } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';

export const PROGRAMS = { rsync: 'rsync', kitesync: fileURLToPath(new URL('../dist/kitesync.js', import.meta.url)) };
export const beside = (name) => PROGRAMS.kitesync.replace(/kitesync\.js$/, `${name}.js`);
export const SHELL = fileURLToPath(new URL('../test/support/local-shell', import.meta.url));
/** Nothing of the caller's, such as certificates for Node to load, is passed on. */
export const ENV = { PATH: process.env.PATH };
/** What the command line sets. */
export const SETTINGS = { scale: 1, disk: '/var/tmp', tree: '/usr/share', words: [] };
export const scaled = (count) => Math.ceil(count * SETTINGS.scale);

const cleanups = new Set();

/** Runs `cleanup` once: when the function that this gives is called, or else as the benchmark ends. */
export function atEnd(cleanup) {
  const finish = () => cleanups.delete(finish) && cleanup();
  cleanups.add(finish);
  return finish;
}

export function cleanUp() {
  for (const finish of [...cleanups].reverse()) finish();
}

export const sh = (script) => execFileSync('sh', ['-ec', script], { env: ENV, encoding: 'latin1', maxBuffer: 2 ** 30 });
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** A source of bytes that do not compress, and are the same in every run. */
export function noise(seed) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  return (length) => cipher.update(Buffer.alloc(length));
}

/** Files of up to 8 KiB each. */
export function makeSmallFiles(root, count, perDirectory = 100) {
  const next = noise(1);
  for (let index = 0; index < count; index++) {
    const number = Math.floor(index / perDirectory);
    const directory = `${root}/d${Math.floor(number / 100)}/d${number % 100}`;
    if (index % perDirectory === 0) mkdirSync(directory, { recursive: true });
    writeFileSync(`${directory}/file-${index}.dat`, next(next(2).readUInt16LE() % 8192));
  }
  sh(`find ${root} -exec touch -d 2020-01-01 {} +`);
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

export function finished(program, args) {
  return new Promise((resolve, reject) => {
    spawn(program, args, { env: ENV, stdio: ['ignore', 'ignore', 'inherit'] }).on('close', (code) =>
      code === 0 ? resolve() : reject(new Error(`${program} ${args.join(' ')} exited with ${code}`)),
    );
  });
}

/** Wall time, and the peak resident memory of the command's largest process. */
export async function timed(program, args) {
  const start = performance.now();
  await finished('/usr/bin/time', ['-f', '%M', '-o', 'peak', program, ...args]);
  return { seconds: (performance.now() - start) / 1000, megabytes: Number(readFileSync('peak', 'utf8')) / 1024 };
}

export const timedTransfer = (program, args) =>
  timed(program, program === PROGRAMS.kitesync ? [...SETTINGS.words, ...args] : args);

export function checkSame(source, copy, options = '-a') {
  const differences = sh(`rsync ${options} -inc --delete ${source} ${copy}`);
  if (differences !== '') throw new Error(`${copy} differs from ${source}:\n${differences.slice(0, 500)}`);
}

/** Runs `use` with the port and pid of a daemon that has just started, whose module `here` is the working directory. */
export async function withDaemon(program, use, parameters = '') {
  const port = await freePort();
  // rsyncd's own backlog of 5 would have it drop connections, and lose by their retries.
  writeFileSync(
    'here.conf',
    `listen backlog = 4096\nlog file = ${process.cwd()}/log\n[here]\npath = ${process.cwd()}\n${parameters}\n`,
  );
  const words = ['--daemon', '--no-detach', '--address=127.0.0.1', `--port=${port}`, '--config=here.conf'];
  const daemon = spawn(program, words, { env: ENV, stdio: 'ignore' });
  try {
    sh(`until rsync rsync://127.0.0.1:${port}/ >/dev/null 2>&1; do sleep 0.05; done`);
    return await use(port, daemon.pid);
  } finally {
    daemon.kill();
    await once(daemon, 'close');
  }
}
