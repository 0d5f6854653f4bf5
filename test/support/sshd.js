import { mkdirSync, writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { startServer } from './daemons.js';
import { freePort, sh } from './run.js';

/** A real sshd on loopback for the length of one test, with its files in `cwd`. `command` logs in to it. */
export async function startSshd(cwd) {
  const port = await freePort();
  mkdirSync('/run/sshd', { recursive: true });
  await sh("ssh-keygen -qt ed25519 -N '' -f host-key; ssh-keygen -qt ed25519 -N '' -f user-key", cwd);
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${cwd}/host-key`,
    `AuthorizedKeysFile ${cwd}/user-key.pub`,
    `SetEnv PATH=${process.env.PATH}`,
    'StrictModes no',
    'UsePAM yes',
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
