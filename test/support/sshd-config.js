import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';

/** Writes keys and settings for an sshd on loopback into `cwd`. Gives its arguments, and a command that logs in to it. */
export function configureSshd(cwd, port, path = process.env.PATH, more = []) {
  const isRoot = process.getuid() === 0;
  if (isRoot) mkdirSync('/run/sshd', { recursive: true });
  for (const key of ['host-key', 'user-key'])
    execFileSync('ssh-keygen', ['-qt', 'ed25519', '-N', '', '-f', key], { cwd });
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${cwd}/host-key`,
    `AuthorizedKeysFile ${cwd}/user-key.pub`,
    // The start-up files in a real home can take seconds for each session.
    `SetEnv PATH=${path} HOME=${cwd}`,
    'StrictModes no',
    `UsePAM ${isRoot ? 'yes' : 'no'}`,
    'PidFile none',
    ...more,
  ];
  writeFileSync(`${cwd}/sshd.conf`, `${settings.join('\n')}\n`);
  const options = ['BatchMode=yes', 'StrictHostKeyChecking=no', `UserKnownHostsFile=${cwd}/known`, 'LogLevel=error'];
  return {
    args: ['-De', '-f', `${cwd}/sshd.conf`],
    command: `ssh -F none -p ${port} -i ${cwd}/user-key -o HostName=127.0.0.1 -o ${options.join(' -o ')}`,
  };
}
