import * as v from 'valibot';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { ifPresent } from '../../engine/storage/error.ts';
import { readIfPresent } from '../../engine/storage/files/read-whole.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { findDirectory, openDirectory } from '../../installer/state.ts';
import { digestOf } from '../hello.ts';
import { RoundOutcome } from '../manifest.ts';
import { keepOutOfGit, MAX_CLIENTS } from './keys.ts';

/** The worker is in a chroot, so it passes what is to be recorded to the server as a line of the log that starts so. */
export const NOTICE_PREFIX = '\0round ';
const VERSION = 2;
const MAX_MODULES = 256;
const MAX_RECORD_BYTES = 16 * 1024 * 1024;
const RECORD_NAME = /^[0-9a-f]{32}$/;

/** The manifest that a client was given. */
const Offer = v.object({
  /** Undefined if there was no such module. */
  path: v.optional(v.string()),
  revision: v.string(),
  /** That of the files which it was made of. */
  stamp: v.optional(v.string()),
});

/** The server's own error may be longer than a client's. */
const Outcome = v.object({ ...RoundOutcome.entries, detail: v.string() });

const ModuleRounds = v.object({
  /** As the client named it. */
  module: v.string(),
  /** In seconds, like `lastSuccess`. */
  lastSeen: v.number(),
  lastSuccess: v.optional(v.number()),
  offer: v.optional(Offer),
  /** That of the last round that ended. */
  outcome: v.optional(Outcome),
  /** How many rounds have begun since then. */
  unfinished: v.number(),
});

const ClientIdentity = v.object({
  address: v.string(),
  client: v.optional(v.string(), '-'),
  /** Its id, if it has joined. Any other client is known by its address and name. */
  member: v.optional(v.string()),
});

const StoredRecord = v.union([
  v.object({ version: v.literal(VERSION), ...ClientIdentity.entries, modules: v.array(ModuleRounds) }),
  // Version 1 had room for one module.
  v.pipe(
    v.object({ version: v.literal(1), ...ClientIdentity.entries, ...ModuleRounds.entries }),
    v.transform(({ version: _, address, client, member, ...rounds }) => ({
      address,
      client,
      member,
      modules: [rounds],
    })),
  ),
]);
const RecordText = v.pipe(v.string(), v.parseJson(), StoredRecord);

export type ModuleRounds = v.InferOutput<typeof ModuleRounds>;
type ClientIdentity = v.InferOutput<typeof ClientIdentity>;

/** The start of a round, with the module's first error if it has any, or the end of one. */
export type RoundNotice = ClientIdentity & { readonly module: ByteString } & (
    | { readonly offer: v.InferOutput<typeof Offer>; readonly error: ByteString | undefined }
    | { readonly outcome: RoundOutcome }
  );

export interface ClientRecord extends ClientIdentity {
  /** The latest is last. */
  readonly modules: readonly ModuleRounds[];
}

/** The last round of each client with each module: a small file for each client, replaced in one step. */
export class ClientRecords {
  private count: number | undefined;

  constructor(
    private readonly storage: Storage,
    private readonly path: ByteString,
  ) {}

  note(notice: RoundNotice, now: number): void {
    const { address, client, member } = notice;
    const byAddress = digestOf(`${address}\0${client}`).slice(0, 32);
    const name = member?.slice(0, 32) ?? byAddress;
    this.using((directory) => {
      keepOutOfGit(directory);
      this.count ??= directory.list().length;
      if (!directory.stat(name) && this.count++ > MAX_CLIENTS) {
        this.count = undefined;
        throw new SyncError(Exit.fileIo, `there are ${MAX_CLIENTS} clients already`);
      }
      // A client that joins takes its record with it.
      const earlier = recordIn(directory, name) ?? recordIn(directory, byAddress);
      const modules = updated(typeof earlier === 'object' ? earlier.modules : [], notice, now);
      write(directory, name, { address, client, member, modules });
      if (name !== byAddress) ifPresent(() => directory.removeFile(byAddress));
    });
  }

  /** By file name. One that cannot be read is given as the reason. */
  readAll(): Map<ByteString, ClientRecord | ByteString> {
    const directory = findDirectory(this.storage, this.path);
    if (!directory) return new Map();
    return closing(directory, () => {
      const names = directory.list().filter((name) => RECORD_NAME.test(name));
      const records = names.map((name) => [name, recordIn(directory, name)] as const);
      return new Map(records.flatMap(([name, record]) => (record ? [[name, record]] : [])));
    });
  }

  /** Without a `record`, it is removed. */
  replace(name: ByteString, record?: ClientRecord): void {
    this.using((directory) => (record ? write(directory, name, record) : directory.removeFile(name)));
  }

  /** The directory is opened each time, since whoever deploys the root may replace it. */
  private using(work: (directory: Directory) => void): void {
    closing(openDirectory(this.storage, this.path, true), work);
  }
}

function write(directory: Directory, name: ByteString, record: ClientRecord): void {
  writeWhole(directory, name, toBuffer(JSON.stringify({ ...record, version: VERSION })), { mode: 0o644 });
}

function recordIn(directory: Directory, name: ByteString): ClientRecord | ByteString | undefined {
  try {
    const content = readIfPresent(directory, name, MAX_RECORD_BYTES);
    if (!content) return undefined;
    const { success, output } = v.safeParse(RecordText, content.toString('latin1'));
    return success ? output : 'its record is damaged, or is of a later release';
  } catch (error) {
    return (error as Error).message;
  }
}

function updated(earlier: readonly ModuleRounds[], notice: RoundNotice, now: number): ModuleRounds[] {
  const { module } = notice;
  const path = 'offer' in notice ? notice.offer.path : undefined;
  // A module has several names.
  const isSame = (each: ModuleRounds) => each.module === module || (path !== undefined && each.offer?.path === path);
  const rounds = { unfinished: 0, ...earlier.findLast(isSame), module, lastSeen: now };
  return [...earlier.filter((each) => !isSame(each)), after(rounds, notice)].slice(-MAX_MODULES);
}

function after(rounds: ModuleRounds, notice: RoundNotice): ModuleRounds {
  if ('outcome' in notice) {
    const { outcome } = notice;
    const isSuccess = outcome.exitCode === Exit.ok && outcome.task === 'upgrade';
    return { ...rounds, outcome, unfinished: 0, lastSuccess: isSuccess ? rounds.lastSeen : rounds.lastSuccess };
  }
  const { offer, error } = notice;
  if (error === undefined) return { ...rounds, offer, unfinished: rounds.unfinished + 1 };
  const outcome = { task: 'upgrade', exitCode: Exit.fileSelection, changes: 0, revision: '', detail: error } as const;
  return { ...rounds, offer, outcome, unfinished: 0 };
}

/** The log's line for the end of a round. */
export function logLineOf(notice: RoundNotice, now: number): ByteString | undefined {
  if (!('outcome' in notice)) return undefined;
  const { address, client, module } = notice;
  const head = `${address} [${module}] ${new Date(now * 1000).toISOString().replace('.000', '')} ${client}`;
  const { task, exitCode, changes, detail } = notice.outcome;
  const done = task === 'rollback' ? 'rolled back' : changes > 0 ? `changed ${changes}` : 'idle';
  return `${exitCode} finish ${head} ${exitCode === Exit.ok ? done : 'failed'}${detail && `: ${detail}`}`;
}
