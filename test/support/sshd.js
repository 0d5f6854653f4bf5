import { mkdirSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { onTestFinished } from 'vitest';
import { startServer } from './daemons.js';
import { freePort, isRoot, sh } from './run.js';

/** An sshd that is not root lets in only the user who started it. */
export const LOGIN = userInfo().username;
export const WITHOUT_LOGIN = /nologin$|false$/.test(userInfo().shell) && 'needs a user who may log in';

/** A real sshd on loopback for the length of one test, with its files in `cwd`. `command` logs in to it. */
export async function startSshd(cwd) {
  const port = await freePort();
  if (isRoot) mkdirSync('/run/sshd', { recursive: true });
  await sh("ssh-keygen -qt ed25519 -N '' -f host-key; ssh-keygen -qt ed25519 -N '' -f user-key", cwd);
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${cwd}/host-key`,
    `AuthorizedKeysFile ${cwd}/user-key.pub`,
    `SetEnv PATH=${process.env.PATH}`,
    'StrictModes no',
    `UsePAM ${isRoot ? 'yes' : 'no'}`,
    'PidFile none',
  ];
  writeFileSync(`${cwd}/sshd.conf`, `${settings.join('\n')}\n`);
  const server = await startServer('/usr/sbin/sshd', ['-De', '-f', `${cwd}/sshd.conf`], port);
  onTestFinished(server.stop);
  const options = ['BatchMode=yes', 'StrictHostKeyChecking=no', `UserKnownHostsFile=${cwd}/known`, 'LogLevel=error'];
  return {
    command: `ssh -F none -p ${port} -i ${cwd}/user-key -o HostName=127.0.0.1 -o ${options.join(' -o ')}`,
    logins: () => server.output.stderr.match(/Accepted publickey/g)?.length ?? 0,
  };
}
