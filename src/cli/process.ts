import { closeSync, createReadStream, fstatSync, openSync, readFileSync, readSync, statSync, writeSync } from 'node:fs';
import { type ByteString, fromText } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { once } from '../core/once.ts';
import type { Environment } from '../options/option.ts';
import type { Host } from '../session/host.ts';
import { becomeAccount } from '../storage/identity.ts';
import { openStorage } from '../storage/open.ts';
import { whenReady } from '../sys/blocking.ts';

const SIGNAL_CODES = {
  SIGINT: Exit.signal,
  SIGTERM: Exit.signal,
  SIGHUP: Exit.signal,
  SIGQUIT: Exit.signal,
  SIGUSR1: Exit.userSignal,
} as const;
/** Cleaning up takes milliseconds; this is for a peer or a disk that does not answer. */
const GRACE_MILLISECONDS = 10_000;
const REPLACEMENT = '\ufffd';

/** Node has decoded the arguments as UTF-8; where that lost bytes, Linux still has them. */
export function argumentBytes(): ByteString[] {
  const words = process.argv.slice(2);
  const exact = words.some((word) => word.includes(REPLACEMENT)) ? procList('cmdline') : undefined;
  return exact?.slice(-words.length) ?? words.map(fromText);
}

export function environmentBytes(): Environment {
  const exact = once(() => procList('environ'));
  return Object.fromEntries(
    Object.entries(process.env).map(([name, value = '']) => {
      const line = value.includes(REPLACEMENT) ? exact()?.find((pair) => pair.startsWith(`${name}=`)) : undefined;
      return [name, line?.slice(name.length + 1) ?? fromText(value)];
    }),
  );
}

function procList(name: string): ByteString[] | undefined {
  try {
    return readFileSync(`/proc/self/${name}`, 'latin1').split('\0').slice(0, -1);
  } catch {
    return undefined;
  }
}

/** Makes the usual signals stop the transfer in good order. SIGVTALRM, as for rsync, only asks how far it is. */
export function stopOnSignals(controller: AbortController, showProgress = () => {}): void {
  process.on('SIGVTALRM', showProgress);
  for (const [name, code] of Object.entries(SIGNAL_CODES)) {
    process.on(name, () => {
      if (!controller.signal.aborted) setTimeout(() => process.exit(code), GRACE_MILLISECONDS).unref();
      controller.abort(new SyncError(code, ''));
    });
  }
}

/** As it exits, Node restores each terminal's modes, and aborts if the terminal has hung up and is still in place. */
export function releaseLostTerminals(): void {
  for (const fd of [0, 1, 2]) {
    try {
      const stats = fstatSync(fd);
      if (!stats.isCharacterDevice() || stats.rdev === statSync('/dev/null').rdev) continue;
      if (process.getBuiltinModule('node:tty').isatty(fd)) continue;
      closeSync(fd);
      openSync('/dev/null', 'r+');
    } catch {
      // Closed will do.
    }
  }
}

/** This process as a session's host. A server's standard input is its connection, so it has no `input`. */
export function processHost(env: Environment, signal: AbortSignal, isServer: boolean): Host {
  const storage = openStorage();
  const input = { read: readStandardInput, stream: () => process.stdin };
  return {
    program: fromText(process.argv[1] ?? 'kitesync'),
    env,
    umask: storage.identity().umask,
    storage,
    signal,
    input: isServer ? undefined : input,
    askPassword,
    become: ({ user, group }) => becomeAccount(storage.accounts, user, group),
  };
}

function readStandardInput(): Buffer {
  const chunks: Buffer[] = [];
  for (;;) {
    const chunk = Buffer.allocUnsafe(64 * 1024);
    const length = whenReady(() => readSync(0, chunk));
    if (length === 0) return Buffer.concat(chunks);
    chunks.push(Buffer.from(chunk.subarray(0, length)));
  }
}

/** Asks on the terminal with its echo off, or without one takes a line of standard input. */
async function askPassword(): Promise<ByteString> {
  const { ReadStream } = await import('node:tty');
  let terminal: number | undefined;
  try {
    terminal = openSync('/dev/tty', 'r+');
  } catch {
    terminal = undefined;
  }
  const input = terminal === undefined ? createReadStream('', { fd: 0 }) : new ReadStream(terminal).setRawMode(true);
  writeSync(terminal ?? 2, 'Password: ');
  let typed = '';
  for await (const chunk of input.iterator({ destroyOnReturn: false })) {
    typed += chunk.toString('latin1');
    if (['\r', '\n', '\x03', '\x04'].some((key) => typed.includes(key))) break;
  }
  if (input instanceof ReadStream) input.setRawMode(false);
  writeSync(terminal ?? 2, '\n');
  if (typed.includes('\x03')) throw new SyncError(Exit.signal, '');
  const line = typed.replaceAll('\x04', '\n').split(/[\r\n]/, 1)[0] ?? '';
  return [...line].reduce((kept, key) => (key === '\x7f' ? kept.slice(0, -1) : kept + key), '');
}
