import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { freePort, isRoot, sandbox, start, until } from './run.js';

export function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1');
    socket.on('error', () => resolve(false)).on('connect', () => resolve(true, socket.destroy()));
  });
}

/** Runs a server until `stop`, and resolves once it listens on `port`. */
export async function startServer(program, args, port, options) {
  const server = start(program, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  await until(() => {
    if (server.child.exitCode !== null) throw new Error(`${program} ended: ${server.output.stderr}`);
    return isListening(port);
  });
  const stop = () => {
    server.child.kill();
    return server.finished;
  };
  return { ...server, port, stop };
}

/** What lets a module write files as whoever runs the tests. */
export const AS_OURSELVES = `use chroot = no\nmunge symlinks = no\n${isRoot ? 'uid = 0\ngid = 0\n' : ''}`;

/** Starts rsync's daemon or ours on loopback. */
export async function startDaemon(program, config, { args = [], directory = sandbox(), ...options } = {}) {
  const port = await freePort();
  const files = { config: `${directory}/rsyncd.conf`, log: `${directory}/log` };
  writeFileSync(files.config, `log file = ${files.log}\nlock file = ${directory}/lock\n${config}`, 'latin1');
  const words = [
    '--daemon',
    '--no-detach',
    '--address=127.0.0.1',
    `--port=${port}`,
    `--config=${files.config}`,
    ...args,
  ];
  return {
    ...(await startServer(program, words, port, options)),
    ...files,
    directory,
    url: `rsync://127.0.0.1:${port}`,
  };
}
