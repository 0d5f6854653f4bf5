// Throwaway machines for the length of one test. They share a network that has only loopback, so nothing can leave it.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { KITESYNC, sandbox, start } from './run.js';

const SCRIPT = fileURLToPath(new URL('./machine.sh', import.meta.url));
const PATH = '/usr/local/bin:/usr/bin:/usr/sbin';
/** The next command of the same user finds the directory and the variables that this one leaves. */
const REMEMBER = `cd; state=/tmp/.shell-$USER; [ ! -e $state ] || . $state
trap '{ export -p; printf "cd %q\\n" "$PWD"; } >$state.$$; mv $state.$$ $state' EXIT; set -ae`;

async function firstLine({ child, finished }) {
  const failed = finished.then(({ stderr }) => Promise.reject(new Error(stderr)));
  return String(await Promise.race([once(child.stdout, 'data'), failed])).trim();
}

/**
 * Each of `hosts` is a name, or several with spaces between them. Each host has the programs, the `tools` (paths of
 * further programs), an sshd, root and the `users`. All users may use sudo, and log in to any other.
 * A place is `USER@HOST`, `USER@` or `HOST`: the first host and the first user, or else root, are the defaults.
 */
export async function startMachines({ hosts = ['laptop'], users = ['ann'], tools = [], env = {} } = {}) {
  const directory = sandbox();
  const addressOf = (index) => `127.0.0.${index + 2}`;
  const table = hosts.map((names, index) => `${addressOf(index)} ${names}\n`);
  writeFileSync(`${directory}/hosts`, `127.0.0.1 localhost\n${table.join('')}`);
  execFileSync('ssh-keygen', ['-qt', 'ed25519', '-N', '', '-f', `${directory}/key`]);

  // The end of its input ends this first process, and with it every other.
  const idle = 'ip link set lo up && echo && read';
  const network = start('unshare', ['--net', '--pid', '--fork', 'bash', '--norc', '-c', idle], { input: null });
  onTestFinished(() => network.child.stdin.end() && network.finished);
  await firstLine(network);
  const spaces = `/proc/${network.child.pid}/ns`;
  const pids = new Map();
  for (const [index, names] of hosts.entries()) {
    const [name] = names.split(' ');
    const enter = [`--net=${spaces}/net`, `--pid=${spaces}/pid_for_children`, 'unshare', '--mount', '--uts'];
    const words = [directory, name, addressOf(index), users.join(' '), process.execPath, dirname(dirname(KITESYNC))];
    pids.set(name, await firstLine(start('nsenter', [...enter, 'sh', SCRIPT, ...words, ...tools], { env: { PATH } })));
  }

  function locate(place = '') {
    const [host, user = users[0] ?? 'root'] = place.split('@').reverse();
    const pid = pids.get(host || [...pids.keys()][0]);
    if (!pid) throw new Error(`no host is named ${host}`);
    return { pid, user };
  }

  let commands = 0;
  /** Output goes to a file, which a daemon that stays behind may keep open. `input: null` leaves the input open. */
  function begin(script, { on, input = '' } = {}) {
    const { pid, user } = locate(on);
    const log = `${directory}/output-${commands++}`;
    const file = openSync(log, 'a');
    const enter = ['--ignore-signal=INT', 'nsenter', `--target=${pid}`, '--mount', '--uts', '--net', '--pid'];
    const become = ['env', '--default-signal', 'setpriv', `--reuid=${user}`, `--regid=${user}`, '--init-groups'];
    const home = user === 'root' ? '/root' : `/home/${user}`;
    const child = spawn('env', [...enter, ...become, 'bash', '--norc', '-c', `${REMEMBER}\n${script}`], {
      env: { PATH, HOME: home, USER: user, LOGNAME: user, LANG: 'C.UTF-8', TZ: 'UTC', ...env },
      // Node's pipes are sockets, which a daemon takes for inetd's.
      stdio: [input === '' ? 'ignore' : 'pipe', file, file],
      detached: true,
    });
    closeSync(file);
    child.stdin?.on('error', () => {});
    if (input) child.stdin.end(input);
    const output = () => readFileSync(log, 'utf8');
    const finished = once(child, 'exit').then(([code, signal]) => ({ code: code ?? signal, output: output() }));
    /** As Ctrl-C does. */
    const stop = () => process.kill(-child.pid, 'SIGINT') && finished;
    return { output, finished, stop, stdin: child.stdin };
  }

  /** Gives the output of a script that must succeed. */
  async function sh(script, options) {
    const { code, output } = await begin(script, options).finished;
    if (code !== 0) throw new Error(`${script}\nexited with ${code}:\n${output}`);
    return output;
  }

  /** Where the test itself finds an absolute path of a host. */
  const pathOf = (path, on) => `/proc/${locate(on).pid}/root${path}`;
  return { begin, sh, pathOf };
}
