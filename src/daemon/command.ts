import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { isIP } from 'node:net';
import { sectionsText } from '../cli/help.ts';
import { type ByteString, fromText } from '../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import { IS_WINDOWS, refuseOnWindows } from '../engine/core/windows.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { openStorage } from '../engine/storage/open.ts';
import { NO_DEBUGGER_PORT } from '../engine/sys/debugger.ts';
import { launcher } from '../engine/sys/launcher.ts';
import { spawnBytes } from '../engine/transport/peer.ts';
import { inetdSocket, stdioLink } from '../engine/transport/stdio.ts';
import { plainAddress } from './access/host-pattern.ts';
import { ClientConnection } from './client-connection.ts';
import { checkConfig } from './config/check.ts';
import { loadConfig } from './config/load.ts';
import { type ConfigProblem, describeProblem, SectionValues } from './config/section.ts';
import { createDaemon, type Daemon } from './daemon.ts';
import { dropPrivileges, listen } from './listen.ts';
import { Logs } from './log.ts';
import { DAEMON_OPTIONS, parseDaemonOptions } from './options.ts';
import { WORKER_PROGRAM, WorkerPool } from './worker-pool.ts';

/** How the daemon in the background tells the command that started it how that went. */
type Start = { readonly exitCode: number; readonly message: ByteString };

export async function runDaemon(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const options = parseDaemonOptions(words, { env, umask: process.umask() });
  if (options.help) {
    terminal.print(
      `Usage: kitesync --daemon [OPTION]...\nIt takes the place of rsync --daemon, and reads the same file.\n${sectionsText([DAEMON_OPTIONS])}`,
    );
    return Exit.ok;
  }
  const { accounts } = openStorage();
  const hasOwnConfig = IS_WINDOWS || (options.server && process.geteuid?.() !== 0);
  const path = options.config ?? (hasOwnConfig ? 'rsyncd.conf' : '/etc/rsyncd.conf');
  if (options.socketOptions) refuseOnWindows('--sockopts', 'the system chooses them');
  const readConfig = () => loadConfig(path, options.parameters, env);
  const show = (problems: ConfigProblem[]) => {
    for (const problem of problems) terminal.write('error', `${describeProblem(problem)}\n`);
  };
  if (options.checksConfig) {
    const problems = await checkConfig(readConfig(), env, accounts);
    show(problems);
    if (problems.length === 0) terminal.write('info', `${path}: no problems\n`);
    return problems.length > 0 ? Exit.syntax : Exit.ok;
  }
  const isSingle = options.server === true || (!IS_WINDOWS && fstatSync(0).isSocket());
  const daemon = createDaemon({
    readConfig,
    logs: new Logs(options.logFile),
    pool: new WorkerPool(WORKER_PROGRAM, true),
    options,
    env,
    accounts,
    isSingle,
  });
  if (isSingle) return serveOne(daemon, new SectionValues(readConfig().globals, env));
  // Nobody may be reading the log yet. Modules are left alone, since a hook may have to mount one first.
  const config = readConfig();
  if (!config.fatal) show(await checkConfig({ ...config, modules: new Map() }, env, accounts));
  launcher?.keepCompiledCode?.('daemon');
  return options.detach && Number(env.LISTEN_PID) !== process.pid ? detach(words, env) : serveUntilStopped(daemon);
}

/** From inetd, or through a remote shell. */
async function serveOne(daemon: Daemon, globals: SectionValues): Promise<number> {
  const { env } = daemon;
  const socket = daemon.options.server ? undefined : inetdSocket();
  const claimed =
    (env.REMOTE_HOST || env.SSH_CONNECTION || env.SSH_CLIENT || env.SSH2_CLIENT || '').split(' ')[0] ?? '';
  const address = plainAddress((socket ? socket.remoteAddress : isIP(claimed) && claimed) || '0.0.0.0');
  // Our copy of the socket is standard input, which stays open, so the bytes are relayed and the end is ours to say.
  const link = socket ? { input: socket, output: socket } : stdioLink();
  socket?.setNoDelay(true);
  dropPrivileges(daemon, globals);
  const exitCode = await new ClientConnection(daemon, { link, address, expectsTls: false }).run();
  await daemon.pool.close();
  return exitCode;
}

async function detach(words: ByteString[], env: Environment): Promise<number> {
  const argv = [process.execPath, NO_DEBUGGER_PORT, ...process.execArgv, process.argv[1] ?? ''].map(fromText);
  const child = spawnBytes([...argv, ...words, '--no-detach'], env, {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const died = once(child, 'disconnect').then((): [Start] => [
    { exitCode: Exit.crashed, message: 'the daemon did not start' },
  ]);
  const [{ exitCode, message }] = await Promise.race([once(child, 'message') as Promise<[Start]>, died]);
  if (exitCode !== Exit.ok) throw new SyncError(exitCode, message);
  return Exit.ok;
}

export async function serveUntilStopped(daemon: Daemon): Promise<number> {
  const announce = (start: Start) =>
    new Promise((sent) => (process.send ? process.send(start, undefined, undefined, sent) : sent(undefined)));
  const stopped = new Promise((resolve) => {
    // On Windows SIGHUP says that the console has been closed.
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGUSR1', 'SIGBREAK', ...(IS_WINDOWS ? ['SIGHUP'] : [])])
      process.on(signal, resolve);
  });
  // The configuration is read for each client anyway, and the log is opened afresh.
  process.on('SIGHUP', () => {});
  const { drain } = await listen(daemon, VERSION).catch(async (failure) => {
    const { exitCode, message } = asSyncError(failure);
    daemon.log(message);
    await announce({ exitCode, message });
    throw failure;
  });
  // One client's misfortune must not be every client's.
  process
    .removeAllListeners('uncaughtException')
    .on('uncaughtException', (error) => daemon.log(asSyncError(error).message));
  await announce({ exitCode: Exit.ok, message: '' });
  await stopped;
  await drain();
  return Exit.ok;
}
