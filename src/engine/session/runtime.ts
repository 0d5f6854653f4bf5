import type { Readable } from 'node:stream';
import type { Database } from '../checksum-db/database.ts';
import type { ByteString } from '../core/bytes.ts';
import type { Statistics } from '../core/events.ts';
import type { TextLimit } from '../core/text-limits.ts';
import type { Logins } from '../logins/pool.ts';
import type { ParseContext } from '../options/option.ts';
import type { Settings } from '../options/settings.ts';
import type { Storage } from '../storage/storage.ts';
import type { DaemonGuard } from '../transport/tcp.ts';

/** All that a session needs of the process that it runs in. */
export interface Runtime extends ParseContext {
  /** The command that runs this program, for a batch file's script. */
  readonly program: ByteString;
  readonly storage: Storage;
  /** Where this end's files are, and those of a local copy's destination, if not in `storage`. */
  readonly files?: Storage | undefined;
  readonly farFiles?: Storage | undefined;
  readonly signal: AbortSignal;
  /** Gives a `hangup` event for each SIGHUP that asks a watch for a full pass. */
  readonly hangups?: EventTarget | undefined;
  /** Standard input, whole or as it comes; a server has none to spare. */
  readonly input?: { read(limit: TextLimit): Buffer; stream(): Readable };
  /** A checksum database that outlives the session. */
  readonly database?: Promise<Database> | undefined;
  readonly daemonGuard?: DaemonGuard;
  /** A server has none. */
  readonly logins?: Logins;
  askPassword?(): Promise<ByteString>;
  /** Changes the working directory. */
  enter?(path: ByteString): void;
  /** Changes the process's user for good. */
  become?(account: NonNullable<Settings['copyAs']>): void;
}

export interface Verdict {
  readonly type: 'why';
  readonly path: ByteString;
  readonly verdict: 'sent' | 'skipped' | 'deleted';
  readonly reason: ByteString;
}

/** How a transfer that ran to its end went. */
export interface Result {
  readonly exitCode: number;
  readonly statistics: Statistics;
  /** Under --why. */
  readonly verdict?: Verdict;
}
