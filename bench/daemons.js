import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { checkSame, ENV, finished, freePort, makeSmallFiles, sh } from './tools.js';

const CLIENTS = 200;
const HELD = 1000;

function prepare() {
  if (!existsSync('module')) makeSmallFiles('module', 1000);
  // rsyncd's own backlog of 5 would have it drop connections, and lose by their retries.
  writeFileSync(
    'rsyncd.conf',
    `listen backlog = 4096\nlog file = ${process.cwd()}/log\n[m]\npath = ${process.cwd()}/module\n`,
  );
}

/** Runs `work` against a daemon that has just started, and so has no worker yet. */
async function withDaemon(program, work) {
  const port = await freePort();
  const args = ['--daemon', '--no-detach', '--address=127.0.0.1', `--port=${port}`, '--config=rsyncd.conf'];
  const daemon = spawn(program, args, { env: ENV, stdio: 'ignore' });
  try {
    sh(`until rsync rsync://127.0.0.1:${port}/ >/dev/null 2>&1; do sleep 0.05; done`);
    return await work(port, daemon.pid);
  } finally {
    daemon.kill();
    await once(daemon, 'close');
  }
}

/** The proportional set size of a daemon and its children. */
function totalMegabytes(pid) {
  const sizeOf = (each) => Number(/^Pss: +(\d+)/m.exec(readFileSync(`/proc/${each}/smaps_rollup`, 'utf8'))[1]) / 1024;
  return [pid, ...sh(`pgrep -P ${pid}`).match(/\d+/g)].reduce((sum, each) => sum + sizeOf(each), 0);
}

/** Asks for the module, takes its file list, and then asks for nothing more. */
async function hold(port) {
  const socket = connect(port, '127.0.0.1');
  const heard = (text) =>
    new Promise((resolve, reject) => {
      socket
        .on('data', (chunk) => chunk.includes(text) && resolve())
        .on('close', () => reject(new Error('a held connection failed')));
    });
  socket.write('@RSYNCD: 31.0 md5\nm\n');
  await heard('@RSYNCD: OK');
  socket.write('--server\0--sender\0-logDtpre.iLsfxC\0.\0m/\0\0');
  await once(socket, 'data');
  socket.write('\x04\0\0\x07\0\0\0\0');
  await heard('.dat');
  return socket;
}

export const DAEMONS = [
  {
    name: `daemon: ${CLIENTS} rsync clients at once pull 1,000 files each`,
    prepare,
    measure: (program) =>
      withDaemon(program, async (port) => {
        sh('rm -rf copy; mkdir copy');
        const copies = Array.from({ length: CLIENTS }, (_, client) => `copy/${client}`);
        const start = performance.now();
        await Promise.all(copies.map((copy) => finished('rsync', ['-a', `rsync://127.0.0.1:${port}/m/`, copy])));
        const seconds = (performance.now() - start) / 1000;
        for (const copy of copies) checkSame('module/', copy);
        return { seconds };
      }),
  },
  {
    name: `daemon: ${HELD.toLocaleString('en')} connections held open (total PSS)`,
    prepare,
    measure: (program) =>
      withDaemon(program, async (port, pid) => {
        const sockets = await Promise.all(Array.from({ length: HELD }, () => hold(port)));
        await setTimeout(2000);
        const megabytes = totalMegabytes(pid);
        if (sockets.some((socket) => socket.closed)) throw new Error('a held connection failed');
        for (const socket of sockets) socket.destroy();
        return { megabytes };
      }),
  },
];
