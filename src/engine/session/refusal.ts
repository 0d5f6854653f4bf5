// Tells a connection that failed, and may work next time, from a peer that said no.
import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { Settings } from '../options/settings.ts';

const PASSING: readonly number[] = [
  Exit.socket,
  Exit.stream,
  Exit.diagnostics,
  Exit.terminated,
  Exit.signal,
  Exit.timeout,
  Exit.connectTimeout,
];
/** Above this a shell reports a signal, and ssh a failure of its own. */
export const LAST_ORDINARY_CODE = 128;

/** ssh exits 255 whatever went wrong, so only its words tell. */
const SSH_REFUSALS = [
  /Permission denied \([a-z][^)]*\)\.\s*$/,
  /Too many authentication failures|Host key verification failed|Unable to negotiate with/,
  /^usage: ssh|[Bb]ad configuration option|^Bad (port|owner or permissions)|^Can't open user config file|^command-line:? line/,
];
/** All that a peer before protocol 31 tells of its exit code. */
const EXIT_LINE = /^rsync error: .*\(code (\d+)\)/m;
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
  return isPassing(error.exitCode) && !DIAL_REFUSAL.test(error.message);
}

/** Whether the next try would skip a file left half-written in place, or put it in place of its backup. */
export function trustsHalfWrittenFiles({
  inplace,
  update,
  ignoreExisting,
  backup,
  sizeOnly,
  append,
}: Settings): boolean {
  return inplace && (update || ignoreExisting || backup !== undefined || (sizeOnly && !append));
}
