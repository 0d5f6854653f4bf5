import { closeSync, createReadStream, fstatSync, openSync, statSync, writeSync } from 'node:fs';
import { type ByteString, fromText } from '../engine/core/bytes.ts';
import { Exit, SyncError, UsageError } from '../engine/core/errors.ts';
import { probing } from '../engine/core/failures.ts';
import type { TextLimit } from '../engine/core/text-limits.ts';
import { IS_WINDOWS, refuseOnWindows } from '../engine/core/windows.ts';
import { Logins } from '../engine/logins/pool.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { readTextDescriptor } from '../engine/storage/files/read-whole.ts';
import { becomeAccount } from '../engine/storage/identity.ts';
import { openStorage } from '../engine/storage/open.ts';
import { launcher } from '../engine/sys/launcher.ts';
import { exactArguments, exactVariable } from '../engine/sys/process-bytes.ts';

const SIGNAL_CODES = {
  SIGINT: Exit.signal,
  SIGTERM: Exit.signal,
  SIGHUP: Exit.signal,
  SIGQUIT: Exit.signal,
  SIGBREAK: Exit.signal,
  SIGUSR1: Exit.userSignal,
} as const;
/** Cleaning up takes milliseconds; this is for a peer or a disk that does not answer. */
const GRACE_MILLISECONDS = 10_000;
/** A shell that ends sends SIGHUP to its jobs first, and gives up the terminal afterwards. */
const LOGOUT_MILLISECONDS = 1000;
const LONGEST_PASSWORD = 1024 * 1024;
const REPLACEMENT = '\ufffd';
/** A shell sets these anew, so they can be left out. */
const SHELL_NOTES = ['PWD', 'OLDPWD', '_'];

/** Windows passes text, so there the character is what was typed. */
const hasLostBytes = (text: string) => text.includes(REPLACEMENT) && !IS_WINDOWS;

function unknownBytes(what: string): never {
  throw new SyncError(
    Exit.unsupported,
    fromText(`${what} is not UTF-8, and its bytes cannot be read without /proc or the FFI`),
  );
}

export function argumentBytes(): ByteString[] {
  const words = process.argv.slice(2);
  const odd = words.find(hasLostBytes);
  return odd === undefined ? words.map(fromText) : (exactArguments() ?? unknownBytes(`the argument "${odd}"`));
}

/** On Windows, where a name's case does not matter, the names are in capitals. */
export function environmentBytes(): Environment {
  const exact = (name: string) =>
    exactVariable(name) ?? (SHELL_NOTES.includes(name) ? undefined : unknownBytes(`the variable ${name}`));
  return Object.fromEntries(
    Object.entries(process.env).map(([name, value = '']) => [
      IS_WINDOWS ? name.toUpperCase() : name,
      hasLostBytes(value) ? exact(name) : fromText(value),
    ]),
  );
}

/** Windows has none, and new files go out as if it were the usual one. */
export const processUmask = (): number => (IS_WINDOWS ? 0o022 : process.umask());

/**
 * Makes the usual signals stop the transfer in good order. SIGVTALRM, as for rsync, only asks how far it is. With
 * `onHangup`, SIGHUP stops it only if it says that the terminal has closed, as it always does on Windows.
 */
export function stopOnSignals(controller: AbortController, showProgress = () => {}, onHangup?: () => void): void {
  const hadTerminal = onHangup !== undefined && hasTerminal();
  process.on('SIGVTALRM', showProgress);
  for (const [name, code] of Object.entries(SIGNAL_CODES)) {
    const stop = () => {
      if (!controller.signal.aborted) setTimeout(() => process.exit(code), GRACE_MILLISECONDS).unref();
      controller.abort(new SyncError(code, ''));
    };
    const judge = () => (hadTerminal && !hasTerminal() ? stop() : onHangup?.());
    const isRequest = name === 'SIGHUP' && onHangup && !IS_WINDOWS;
    process.on(name, isRequest ? () => setTimeout(judge, hadTerminal ? LOGOUT_MILLISECONDS : 0) : stop);
  }
}

const hasTerminal = () => probing(() => closeSync(openSync('/dev/tty', 'r')) ?? true) ?? false;

/** As it exits, Node restores each terminal's modes, and aborts if the terminal has hung up and is still in place. */
export function releaseLostTerminals(): void {
  for (const fd of IS_WINDOWS ? [] : [0, 1, 2]) {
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
export function processRuntime(env: Environment, signal: AbortSignal, isServer: boolean): Runtime {
  const storage = openStorage();
  const input = {
    read: (limit: TextLimit) => readTextDescriptor(0, 'standard input', limit),
    stream: () => process.stdin,
  };
  return {
    program: fromText(process.argv[1] ?? 'kitesync'),
    env,
    umask: storage.identity().umask,
    storage,
    signal,
    input: isServer ? undefined : input,
    logins: new Logins(),
    askPassword,
    become({ user, group }) {
      refuseOnWindows('--copy-as', 'a process cannot change its user');
      launcher?.loadAll?.();
      becomeAccount(storage.accounts, user, group);
    },
  };
}

/** Asks on the terminal with its echo off, or without one takes a line of standard input. */
async function askPassword(): Promise<ByteString> {
  const { ReadStream } = await import('node:tty');
  const terminal = probing(() => openSync(IS_WINDOWS ? '\\\\.\\CONIN$' : '/dev/tty', 'r+'));
  const input = terminal === undefined ? createReadStream('', { fd: 0 }) : new ReadStream(terminal).setRawMode(true);
  const screen = IS_WINDOWS ? 2 : (terminal ?? 2);
  writeSync(screen, 'Password: ');
  let typed = '';
  for await (const chunk of input.iterator({ destroyOnReturn: false })) {
    typed += chunk.toString('latin1');
    if (typed.length > LONGEST_PASSWORD)
      throw new UsageError(`the password on standard input is longer than ${LONGEST_PASSWORD} bytes`);
    if (['\r', '\n', '\x03', '\x04'].some((key) => typed.includes(key))) break;
  }
  if (input instanceof ReadStream) input.setRawMode(false);
  writeSync(screen, '\n');
  if (typed.includes('\x03')) throw new SyncError(Exit.signal, '');
  const line = typed.replaceAll('\x04', '\n').split(/[\r\n]/, 1)[0] ?? '';
  return [...line].reduce((kept, key) => (key === (IS_WINDOWS ? '\b' : '\x7f') ? kept.slice(0, -1) : kept + key), '');
}
