import { userInfo } from 'node:os';
import { onTestFinished } from 'vitest';
import { startServer } from './daemons.js';
import { freePort } from './run.js';
import { configureSshd } from './sshd-config.js';

/** An sshd that is not root lets in only the user who started it. */
export const LOGIN = userInfo().username;
export const WITHOUT_LOGIN = /nologin$|false$/.test(userInfo().shell) && 'needs a user who may log in';

/** A real sshd on loopback for the length of one test, with its files in `cwd`. `command` logs in to it. */
export async function startSshd(cwd) {
  const port = await freePort();
  const { args, command } = configureSshd(cwd, port);
  const server = await startServer('/usr/sbin/sshd', args, port);
  onTestFinished(server.stop);
  return { command, logins: () => server.output.stderr.match(/Accepted publickey/g)?.length ?? 0 };
}
