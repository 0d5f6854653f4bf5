import { type ByteString, fromText } from './bytes.ts';

/** rsync's exit codes. */
export const Exit = {
  ok: 0,
  syntax: 1,
  protocol: 2,
  fileSelection: 3,
  unsupported: 4,
  startClient: 5,
  socket: 10,
  fileIo: 11,
  stream: 12,
  diagnostics: 13,
  ipc: 14,
  crashed: 15,
  terminated: 16,
  userSignal: 19,
  signal: 20,
  memory: 22,
  partial: 23,
  vanished: 24,
  deleteLimit: 25,
  /** Our own, for --verify. */
  different: 26,
  timeout: 30,
  connectTimeout: 35,
} as const;

/** Above this a shell reports a signal, and ssh a failure of its own. */
export const LAST_ORDINARY_CODE = 128;

/** Ends a transfer. The message is a byte string; it is empty when the cause has already been reported. */
export class SyncError extends Error {
  override readonly name: string = 'SyncError';

  constructor(
    readonly exitCode: number,
    message: ByteString,
  ) {
    super(message);
  }
}

/** The user's options or arguments are wrong. */
export class UsageError extends SyncError {
  override readonly name = 'UsageError';

  constructor(message: ByteString) {
    super(Exit.syntax, message);
  }
}

/** The user has been asked, and has not said yes. */
export class Declined extends SyncError {
  constructor() {
    super(Exit.syntax, 'Not confirmed; nothing was changed.');
  }
}

/** The peer said something that the protocol, or one of our limits, does not allow. */
export class ProtocolError extends SyncError {
  override readonly name = 'ProtocolError';

  constructor(message: ByteString) {
    super(Exit.protocol, message);
  }
}

/** The byte stream from the peer is cut short or garbled. */
export class StreamError extends SyncError {
  override readonly name = 'StreamError';

  constructor(message: ByteString) {
    super(Exit.stream, message);
  }
}

/** Of a message, ours or a peer's. */
export const saysDiskIsFull = (text: ByteString): boolean =>
  /: (No space left on device|(Dis[ck] q|Q)uota exceeded) \(\d+\)$/m.test(text);

/** Gives even a fault of ours an exit code. Node's own, 1, would tell a calling program that its options are wrong. */
export function asSyncError(error: unknown): SyncError {
  if (error instanceof SyncError) return error;
  const text = fromText(error instanceof Error ? error.message : String(error));
  if (error instanceof RangeError && /alloc|length/i.test(text)) return new SyncError(Exit.memory, text);
  return error instanceof Error && 'errno' in error
    ? new SyncError(Exit.fileIo, text)
    : new SyncError(Exit.stream, `internal error: ${text}`);
}
