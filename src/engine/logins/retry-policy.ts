// What may be tried again, and how soon: a connection that failed or a daemon that is busy, but no peer that said no.
import type { ByteString } from '../core/bytes.ts';
import { Exit, LAST_ORDINARY_CODE, SyncError } from '../core/errors.ts';
import type { Caller } from './pool.ts';

/** Long enough for the last receiver to notice that we have gone, and to put its partial file away. */
const FIRST_WAIT_MILLISECONDS = 1000;
const LONGEST_WAIT_MILLISECONDS = 60_000;

const PASSING: readonly number[] = [
  Exit.socket,
  Exit.stream,
  Exit.diagnostics,
  Exit.terminated,
  Exit.signal,
  Exit.timeout,
  Exit.connectTimeout,
];

/** ssh exits 255 whatever went wrong, so only its words tell. */
const SSH_REFUSALS = [
  /Permission denied \([a-z][^)]*\)\.\s*$/,
  /Too many authentication failures|Host key verification failed|Unable to negotiate with/,
  /^usage: ssh|[Bb]ad configuration option|^Bad (port|owner or permissions)|^Can't open user config file|^command-line:? line/,
];
/** All that a peer before protocol 31 tells of its exit code. */
const EXIT_LINE = /^rsync error: .*\(code (\d+)\)/m;
/** How a daemon that is full, or about to stop, turns a client away. */
const BUSY = /try again later/;
const DIAL_REFUSAL = /^failed to connect to .*: .*certificate|^invalid proxy|^bad response from proxy -- \S+ +40[37]/i;

/** The connection closed, and the remote shell left with this code. */
export class ShellEnded extends SyncError {
  constructor(
    readonly shellCode: number,
    closed: SyncError,
  ) {
    // The shell's own codes, such as 127 and 255, say more than "closed".
    super(Math.max(shellCode, closed.exitCode), closed.message);
  }
}

const isPassing = (code: number) => PASSING.includes(code) || code > LAST_ORDINARY_CODE;

/** Whether this text, from the peer or the remote shell, says that another try would end the same way. */
export function isRefusal(text: ByteString): boolean {
  const code = Number(EXIT_LINE.exec(text)?.[1] ?? Exit.stream);
  // One of rsync's processes ends the other with a signal.
  return (!isPassing(code) && code !== Exit.userSignal) || SSH_REFUSALS.some((pattern) => pattern.test(text));
}

/** Once a transfer `hasBegun`, a shell's code 1 is no usage error: some shells give it for a lost link. */
export function isWorthRetrying(error: SyncError, hasBegun: boolean): boolean {
  if (error instanceof ShellEnded) return isPassing(error.shellCode) || (hasBegun && error.shellCode === Exit.syntax);
  if (error.exitCode === Exit.startClient) return BUSY.test(error.message);
  return isPassing(error.exitCode) && !DIAL_REFUSAL.test(error.message);
}

/** Milliseconds to wait after this many failures in a row. Clients that failed together must not come back together. */
export function backOff(failures: number, longest = LONGEST_WAIT_MILLISECONDS): number {
  const wait = FIRST_WAIT_MILLISECONDS * 2 ** (failures - 1);
  return Math.min(wait * (1 + Math.random() / 4), longest * (1 - Math.random() / 4));
}

/** A link that has fallen silent may have taken the shared login with it, and the next try must not wait on that. */
export async function leaveSilentLogins(error: SyncError, { logins }: Caller): Promise<void> {
  if (error.exitCode === Exit.timeout) await logins?.logOut();
}
