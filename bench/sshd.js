import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { resolve } from 'node:path';
import { configureSshd } from '../test/support/sshd-config.js';
import { atEnd, ENV, freePort } from './tools.js';

let started;

/**
 * One real sshd on loopback, which runs from its first use to the benchmark's end. `command` is for `-e`, with any host
 * name, and `through(port)` is the same by way of a relay. A login starts in the user's home, so give absolute paths.
 */
export function sshd() {
  started ??= start();
  return started;
}

async function start() {
  const port = await freePort();
  const { args, command } = configureSshd(resolve(mkdtempSync('sshd-')), port, ENV.PATH, [
    'Subsystem sftp internal-sftp',
  ]);
  const server = spawn('/usr/sbin/sshd', args, { stdio: ['ignore', 'ignore', 'pipe'] });
  atEnd(() => server.kill());
  const [said] = await once(server.stderr, 'data');
  if (!said.includes('listening')) throw new Error(`sshd: ${said}`);
  return { port, command, through: (relay) => command.replace(`-p ${port}`, `-p ${relay}`) };
}
