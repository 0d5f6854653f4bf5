import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { freePort, isRoot, KITESYNC, RSYNC, run, sandbox, start, until } from './run.js';
import { build } from './tree.js';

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

/** What lets a module write files as the plain user who runs its daemon, or as whoever runs the tests. */
export const AS_PLAIN_USER = 'use chroot = no\nmunge symlinks = no\n';
export const AS_OURSELVES = `${AS_PLAIN_USER}${isRoot ? 'uid = 0\ngid = 0\n' : ''}`;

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

/** Our daemon, for the length of one test, in a directory that holds `tree`. `$HERE` in `config` is that directory. */
export async function serving(config, tree = { 'm/file': 'content' }, options = {}) {
  const directory = build(sandbox(), tree);
  const daemon = await startDaemon(KITESYNC, config.replaceAll('$HERE', directory), { directory, ...options });
  onTestFinished(() => void daemon.child.kill('SIGKILL'));
  const rsync = (args, more) =>
    run(
      RSYNC,
      args.split(' ').map((word) => word.replace(/^:/, `${daemon.url}/`)),
      { cwd: directory, ...more },
    );
  const logged = (pattern) => until(() => pattern.test(readFileSync(daemon.log, 'latin1')));
  return { ...daemon, rsync, logged };
}

/** A client that says `bytes` and then only listens. `closed` gives all that it heard. */
export function rawClient(port, bytes) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  const client = { socket, heard: '' };
  socket.on('data', (chunk) => (client.heard += chunk.toString('latin1'))).write(bytes, 'latin1');
  client.closed = new Promise((resolve) => socket.on('close', () => resolve(client.heard)));
  return client;
}

/** A client that has entered a module and then stalls, as a slow transfer does. */
export async function stalledClient(port, module) {
  const client = rawClient(port, `@RSYNCD: 31.0\n${module}\n--server\0--sender\0-re.\0.\0${module}/\0\0`);
  await until(() => /@ERROR|OK\n./s.test(client.heard));
  onTestFinished(() => void client.socket.destroy());
  return client;
}
