// What the two threads of a local copy say to each other.
import type { MessagePort } from 'node:worker_threads';
import type { ByteString } from '../../core/bytes.ts';
import { createEntry, type Entry, NO_METADATA } from '../../core/entry.ts';
import type { Statistics, TransferEvent } from '../../core/events.ts';
import type { Settings } from '../../options/settings.ts';
import type { Directory } from '../../storage/storage.ts';

export interface CopyThreadData {
  readonly port: MessagePort;
  readonly sender: Settings;
  readonly receiver: Settings;
  /** The destination's top. */
  readonly root: ByteString;
  /** Becomes 1 when the copy is over. */
  readonly stop: Int32Array;
}

/** Regular files that follow one another in a list. Their names are joined by slashes. */
export interface Batch {
  readonly base: ByteString;
  readonly parent: ByteString;
  readonly isFresh: boolean;
  /** Which directories the two paths must lead to. */
  readonly identity: string;
  readonly names: ByteString;
  readonly numbers: Float64Array;
}

/** The first `done` files have been dealt with. Any others are for the main thread. */
export interface Answer {
  readonly done: number;
  readonly events: readonly TransferEvent[];
  readonly counts: Pick<Statistics, 'filesTransferred' | 'transferredSize' | 'literalBytes'> & {
    readonly created: number;
  };
  readonly failed: boolean;
  readonly ioErrors: number;
  readonly fatal?: { readonly exitCode: number; readonly message: ByteString } | undefined;
}

const FIELDS = 7;

export function identityOf(source: Directory, destination: Directory): string {
  return [source.stat('.'), destination.stat('.')].map((stat) => `${stat?.device} ${stat?.inode}`).join();
}

/** Cloning the entries themselves would cost as much as the work. */
export function packEntries(entries: readonly Entry[]): Pick<Batch, 'names' | 'numbers'> {
  const numbers = new Float64Array(entries.length * FIELDS);
  let at = 0;
  for (const entry of entries) {
    numbers[at++] = entry.mode;
    numbers[at++] = entry.size;
    numbers[at++] = entry.mtime;
    numbers[at++] = entry.mtimeNanos;
    numbers[at++] = entry.atime;
    numbers[at++] = entry.uid;
    numbers[at++] = entry.gid;
  }
  return { names: entries.map(({ name }) => name).join('/'), numbers };
}

export function unpackEntries({ parent, names, numbers }: Batch, origin: number): Entry[] {
  let at = 0;
  const next = () => numbers[at++] as number;
  return names.split('/').map((name) => {
    const entry = createEntry(parent, name, NO_METADATA);
    entry.origin = origin;
    entry.mode = next();
    entry.size = next();
    entry.mtime = next();
    entry.mtimeNanos = next();
    entry.atime = next();
    entry.uid = next();
    entry.gid = next();
    return entry;
  });
}
