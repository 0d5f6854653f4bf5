import { userInfo } from 'node:os';
import { onTestFinished } from 'vitest';
import { startServer } from './daemons.js';
import { freePort } from './run.js';
import { configureSshd } from './sshd-config.js';

/** An sshd that is not root lets in only the user who started it. */
export const LOGIN = userInfo().username;
export const WITHOUT_LOGIN = /nologin$|false$/.test(userInfo().shell) && 'needs a user who may log in';

/** A real sshd on loopback for the length of one test, with its files in `cwd`. `command` logs in to it. */
export async function startSshd(cwd, more) {
  const port = await freePort();
  const { args, command } = configureSshd(cwd, port, undefined, more);
  const server = await startServer('/usr/sbin/sshd', args, port);
  onTestFinished(server.stop);
  return { command, port, logins: () => server.output.stderr.match(/Accepted publickey/g)?.length ?? 0 };
}

/** One that offers only SFTP, and starts in `cwd`. `options` are sftp-server's. */
export const startSftpHost = (cwd, options = '') =>
  startSshd(cwd, ['Subsystem sftp internal-sftp', `ForceCommand internal-sftp -d ${cwd} ${options}`]);

/** Options with which sftp-server offers no extension that kitesync uses. */
export const WITHOUT_EXTENSIONS = '-P posix-rename,statvfs,fstatvfs,hardlink,fsync,lsetstat,limits';
