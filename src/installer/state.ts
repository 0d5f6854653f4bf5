import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { excepting } from '../engine/core/failures.ts';
import { joinPath } from '../engine/core/path.ts';
import { explaining, ifPresent, StorageError, tolerating } from '../engine/storage/error.ts';
import { LockFile } from '../engine/storage/files/lock.ts';
import { readIfPresent } from '../engine/storage/files/read-whole.ts';
import { writeWhole } from '../engine/storage/files/write-whole.ts';
import { PathResolver } from '../engine/storage/resolver.ts';
import type { Directory, Storage } from '../engine/storage/storage.ts';
import { RoomTakingDirectory } from './room.ts';

const MAX_RECORD = 500 * 1024 * 1024;
/** No record's format has changed yet. */
const VERSION = 1;

export function openDirectory(storage: Storage, path: ByteString, create: boolean): Directory {
  const directory = findDirectory(storage, path, create);
  if (!directory) throw new SyncError(Exit.fileIo, `${path}: ${new StorageError('ENOENT').description}`);
  return directory;
}

/** Undefined if it is missing. */
export function findDirectory(storage: Storage, path: ByteString, create = false): Directory | undefined {
  const make = (parent: Directory, name: ByteString) => tolerating(() => parent.makeDirectory(name, 0o755), 'EEXIST');
  const open = (home: Directory) =>
    new PathResolver(storage, { checksOwners: true }).openDirectory(home, path, create ? make : undefined);
  return explaining(
    () => tolerating(() => closing(storage.openWorkingDirectory(), open), 'ENOENT'),
    ({ description }) => new SyncError(Exit.fileIo, `${path}: ${description}`),
  );
}

/** The directory where an installer keeps its records. Only one process has it at a time. */
export class State {
  /** In bytes, of those that this run has written. */
  largestRecord = 0;
  private readonly kept: Directory[] = [];
  private roomHolders: readonly Directory[] | undefined;

  private constructor(
    public directory: Directory,
    private readonly lock?: LockFile,
  ) {}

  static claim(storage: Storage, path: ByteString): State {
    const directory = openDirectory(storage, path, true);
    let lock: LockFile | undefined;
    try {
      lock = new LockFile(joinPath(directory.path, 'lock'));
      const isOurs = lock.claim();
      if (isOurs) return new State(directory, lock);
      throw isOurs === false
        ? new SyncError(Exit.fileIo, `another run is working in ${path}`)
        : new SyncError(Exit.unsupported, 'installing needs file locks, which are not supported on this system');
    } catch (error) {
      lock?.close();
      directory.close();
      throw error;
    }
  }

  /** For a dry run: it takes no lock and makes nothing. Undefined if there is no such directory. */
  static inspect(storage: Storage, path: ByteString): State | undefined {
    const directory = findDirectory(storage, path);
    return directory && new State(directory);
  }

  /** From now on, a write that finds the disk full takes room from `holders`. */
  takeRoomFrom(holders: readonly Directory[]): void {
    this.roomHolders = holders;
    this.directory = this.withRoom(this.directory);
  }

  /** Makes another directory do as this one does on a full disk. */
  withRoom(directory: Directory): Directory {
    return this.roomHolders ? new RoomTakingDirectory(directory, this.roomHolders) : directory;
  }

  /** It is closed with the state. */
  keepOpen(directory: Directory): void {
    this.kept.push(directory);
  }

  has(name: ByteString): boolean {
    return this.directory.stat(name) !== undefined;
  }

  /** Replaces a record in one step, and waits for the disk. */
  write(name: ByteString, fields: object): void {
    const bytes = encodeRecord(fields);
    this.largestRecord = Math.max(this.largestRecord, bytes.length);
    writeWhole(this.directory, name, bytes, { sync: true });
  }

  rename(name: ByteString, to: ByteString): void {
    this.directory.rename(name, this.directory, to);
    this.directory.sync(false);
  }

  remove(name: ByteString): void {
    ifPresent(() => this.directory.removeFile(name));
  }

  close(): void {
    for (const directory of this.kept) directory.close();
    this.lock?.close();
    this.directory.close();
  }
}

export const encodeRecord = (fields: object): Buffer => toBuffer(JSON.stringify({ version: VERSION, ...fields }));

/** Undefined when there is none. A record of a later version is an error, since it may not mean what it seems to. */
export function readRecord<Fields>(directory: Directory, name: ByteString): Fields | undefined {
  const content = readIfPresent(directory, name, MAX_RECORD);
  if (!content) return undefined;
  const unreadable = (cause: string) => new SyncError(Exit.fileIo, `${joinPath(directory.path, name)} ${cause}`);
  const record = excepting(SyntaxError, () => JSON.parse(content.toString('latin1')));
  if (record === undefined) throw unreadable('is damaged');
  if (record?.version !== VERSION)
    throw unreadable(`has format ${record?.version}, and this release reads only ${VERSION}`);
  return record;
}
