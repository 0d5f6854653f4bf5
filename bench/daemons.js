import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { generated } from './data.js';
import { checkSame, finished, makeSmallFiles, PROGRAMS, scaled, sh, withDaemon } from './tools.js';

const HELD = 1000;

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
  socket.write('@RSYNCD: 31.0 md5\nhere\n');
  await heard('@RSYNCD: OK');
  socket.write('--server\0--sender\0-logDtpre.iLsfxC\0.\0here/module/\0\0');
  await once(socket, 'data');
  socket.write('\x04\0\0\x07\0\0\0\0');
  await heard('.dat');
  return socket;
}

function pullRow(clients, files, parameters, remark = '') {
  const source = `module-${files}/`;
  return {
    name: `daemon: ${clients} rsync clients at once pull ${files.toLocaleString('en')} files each${remark}`,
    prepare: generated(source, () => makeSmallFiles(source, files)),
    measure(program) {
      const copies = Array.from({ length: scaled(clients) }, (_, client) => `copy/${client}`);
      const pullAll = async (port) => {
        const start = performance.now();
        await Promise.all(
          copies.map((copy) => finished('rsync', ['-a', `rsync://127.0.0.1:${port}/here/${source}`, copy])),
        );
        const seconds = (performance.now() - start) / 1000;
        if (program === PROGRAMS.kitesync) for (const copy of copies) checkSame(source, copy);
        return { seconds };
      };
      sh('rm -rf copy log; mkdir copy');
      return withDaemon(program, pullAll, parameters);
    },
    finish: () => sh('rm -rf copy log'),
  };
}

export const DAEMONS = [
  pullRow(200, 1000),
  pullRow(300, 400),
  { ...pullRow(300, 300, 'transfer logging = yes', ', with transfer logging'), quick: true },
  {
    name: `daemon: ${HELD.toLocaleString('en')} connections held open (total PSS)`,
    prepare: generated('module', () => makeSmallFiles('module', 1000)),
    measure: (program) =>
      withDaemon(program, async (port, pid) => {
        const sockets = await Promise.all(Array.from({ length: scaled(HELD) }, () => hold(port)));
        await setTimeout(2000);
        const megabytes = totalMegabytes(pid);
        if (sockets.some((socket) => socket.closed)) throw new Error('a held connection failed');
        for (const socket of sockets) socket.destroy();
        return { megabytes };
      }),
  },
];
