import { createHash } from 'node:crypto';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import { openDirectory, readRecord } from '../../installer/state.ts';
import type { RoundOutcome } from '../manifest.ts';

/** The worker is in a chroot, so it passes what is to be recorded to the server as a line of the log that starts so. */
export const NOTICE_PREFIX = '\0round ';
const VERSION = 1;
const MAX_CLIENTS = 100_000;
const RECORD_NAME = /^[0-9a-f]{32}$/;

/** The manifest that a client was given. */
export interface ManifestOffer {
  /** Undefined if there was no such module. */
  readonly path: ByteString | undefined;
  readonly revision: string;
  /** In milliseconds, from before the module was read. */
  readonly checkedAt: number;
  /** The inode of the root that it was read from. */
  readonly root: string;
}

interface ClientIdentity {
  readonly address: ByteString;
  /** Undefined for a client that is too old to say. */
  readonly client?: ByteString | undefined;
  /** As the client named it. */
  readonly module: ByteString;
}

/** The start of a round, with the module's first error if it has any, or the end of one. */
export type RoundNotice = ClientIdentity &
  ({ readonly offer: ManifestOffer; readonly error: ByteString | undefined } | { readonly outcome: RoundOutcome });

export interface ClientRecord extends ClientIdentity {
  readonly version: typeof VERSION;
  /** In seconds, like `lastSuccess`. */
  readonly lastSeen: number;
  readonly lastSuccess?: number | undefined;
  readonly offer?: ManifestOffer | undefined;
  /** That of the last round that ended. */
  readonly outcome?: RoundOutcome | undefined;
  /** How many rounds have begun since then. */
  readonly unfinished: number;
}

/** The last round of each client: a small file apiece, replaced in one step. */
export class ClientRecords {
  private count: number | undefined;

  constructor(
    private readonly storage: Storage,
    private readonly path: ByteString,
  ) {}

  note(notice: RoundNotice, now: number): void {
    const name = createHash('sha256').update(`${notice.address}\0${notice.client}`).digest('hex').slice(0, 32);
    this.using(true, (directory) => {
      // The root is often kept in git.
      if (!directory.stat('.gitignore')) writeWhole(directory, '.gitignore', toBuffer('*\n'), { mode: 0o644 });
      this.count ??= directory.list().length;
      if (!directory.stat(name) && this.count++ > MAX_CLIENTS) {
        this.count = undefined;
        throw new SyncError(Exit.fileIo, `there are ${MAX_CLIENTS} clients already`);
      }
      const earlier = recordIn(directory, name);
      const record = updated(typeof earlier === 'string' ? undefined : earlier, notice, now);
      writeWhole(directory, name, toBuffer(JSON.stringify(record)), { mode: 0o644 });
    });
  }

  /** By file name. One that cannot be read is given as the reason. */
  readAll(): Map<ByteString, ClientRecord | ByteString> {
    return this.using(false, (directory) => {
      const names = directory.list().filter((name) => RECORD_NAME.test(name));
      const records = names.map((name) => [name, recordIn(directory, name)] as const);
      return new Map(records.flatMap(([name, record]) => (record ? [[name, record]] : [])));
    });
  }

  remove(name: ByteString): void {
    this.using(false, (directory) => directory.removeFile(name));
  }

  /** The directory is opened each time, since whoever deploys the root may replace it. */
  private using<T>(create: boolean, work: (directory: Directory) => T): T {
    const directory = openDirectory(this.storage, this.path, create);
    try {
      return work(directory);
    } finally {
      directory.close();
    }
  }
}

function recordIn(directory: Directory, name: ByteString): ClientRecord | ByteString | undefined {
  try {
    const record = readRecord<ClientRecord>(directory, name, VERSION);
    const isWhole = !record || (typeof record.address === 'string' && typeof record.module === 'string');
    return isWhole ? record : 'its record is damaged';
  } catch (error) {
    return (error as Error).message;
  }
}

function updated(earlier: ClientRecord | undefined, notice: RoundNotice, now: number): ClientRecord {
  const { address, client, module } = notice;
  const kept = earlier?.module === module ? earlier : { unfinished: 0, offer: undefined };
  const record = { ...kept, version: VERSION, address, client, module, lastSeen: now } as const;
  if ('outcome' in notice) {
    const revision = client === undefined ? (kept.offer?.revision ?? '') : notice.outcome.revision;
    const ended = { ...record, outcome: { ...notice.outcome, revision }, unfinished: 0 };
    return notice.outcome.exitCode === Exit.ok && notice.outcome.task === 'upgrade'
      ? { ...ended, lastSuccess: now }
      : ended;
  }
  const { offer, error } = notice;
  if (error === undefined) return { ...record, offer, unfinished: kept.unfinished + 1 };
  const outcome = { task: 'upgrade', exitCode: Exit.fileSelection, changes: 0, revision: '', detail: error } as const;
  return { ...record, offer, outcome, unfinished: 0 };
}

/** The log's line for the end of a round, or for the start of an old client's, whose end may never be told. */
export function logLineOf(notice: RoundNotice, now: number): ByteString | undefined {
  const { address, client = '-', module } = notice;
  const head = `${address} [${module}] ${new Date(now * 1000).toISOString().replace('.000', '')} ${client}`;
  if (!('outcome' in notice)) return notice.client === undefined ? `0 start ${head}` : undefined;
  const { task, exitCode, changes, detail } = notice.outcome;
  const done = task === 'rollback' ? 'rolled back' : changes > 0 ? `changed ${changes}` : 'idle';
  return `${exitCode} finish ${head} ${exitCode === Exit.ok ? done : 'failed'}${detail && `: ${detail}`}`;
}
