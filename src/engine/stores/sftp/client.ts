import type { ByteString } from '../../core/bytes.ts';
import { bestEffortSoon, eventuallyTolerating, StorageError } from '../../storage/error.ts';
import type { Connection } from './connection.ts';
import { type Attributes, type Field, type FieldReader, type Name, Request, unsound } from './packets.ts';

/** The extensions that we use, from OpenSSH's PROTOCOL file, each with its version. */
const EXTENSIONS = { 'posix-rename': '1', hardlink: '1', fsync: '1', lsetstat: '1', limits: '1', statvfs: '2' };
export type Extension = keyof typeof EXTENSIONS;

export const Open = { read: 0x1, create: 0x2 | 0x8 | 0x20 } as const;

/** What every server takes, and the most that we use of what one offers. */
const LIMITS = { usual: { piece: 32 * 1024, handles: 128 }, highest: { piece: 256 * 1024, handles: 1024 } };
const SMALLEST_PIECE = 512;
/** A listing may not go on without end. Each reply and each name counts for `overhead` bytes more. */
const LISTING = { bytes: 512 * 1024 * 1024, overhead: 64 };
/** OpenSSH gives 100 names to a reply. The number in flight is multiplied until the end is seen. */
const READDIRS = { first: 3, factor: 4, most: 192 };

/** SFTP's calls, by the names of the system's. Paths are the server's own. */
export class Client {
  /** The bytes of one read or write, and how many files may be open. */
  limits = LIMITS.usual;

  private constructor(
    readonly connection: Connection,
    private readonly extensions: ReadonlyMap<ByteString, ByteString>,
  ) {}

  static async greet(connection: Connection): Promise<Client> {
    return new Client(connection, await connection.greet());
  }

  offers(extension: Extension): boolean {
    return this.extensions.get(`${extension}@openssh.com`) === EXTENSIONS[extension];
  }

  /** Rejects with ENOTSUP if it is not offered. */
  extended(extension: Extension, ...fields: Field[]): Promise<unknown> {
    if (!this.offers(extension)) return Promise.reject(new StorageError('ENOTSUP'));
    return this.call(Request.extended, `${extension}@openssh.com`, ...fields);
  }

  /** For a request whose only answer is whether it worked. */
  call(request: number, ...fields: Field[]): Promise<unknown> {
    return this.connection.ask('status', request, ...fields);
  }

  async learnLimits(): Promise<void> {
    const body = await this.query('limits');
    if (!body) return;
    // Each is 0 where the server has no limit.
    const [packet = 0, read = 0, write = 0, handles = 0] = [1, 2, 3, 4].map(() => body.uint64() || Infinity);
    const piece = Math.min(LIMITS.highest.piece, packet - 1024, read, write);
    this.limits = { piece: Math.max(piece, SMALLEST_PIECE), handles: Math.min(handles, LIMITS.highest.handles) };
  }

  /** Whether the server says that the disk of `path` has next to no room. */
  async isFull(path: ByteString): Promise<boolean> {
    const body = await this.query('statvfs', path);
    const [, unit = 0, blocks = 0, , available = 0] = body ? [1, 2, 3, 4, 5].map(() => body.uint64()) : [];
    return blocks > 0 && available * unit < LIMITS.highest.piece;
  }

  /** Undefined if there is no such name. */
  async lstat(path: ByteString): Promise<Attributes | undefined> {
    const ask = () => this.connection.ask('attributes', Request.lstat, path);
    return (await eventuallyTolerating(ask, 'ENOENT'))?.attributes;
  }

  async fstat(handle: ByteString): Promise<Attributes> {
    return (await this.connection.ask('attributes', Request.fstat, handle)).attributes;
  }

  /** For `readlink` and `realpath`. */
  async pathFrom(request: number, path: ByteString): Promise<ByteString> {
    const { names } = await this.connection.ask('names', request, path);
    const found = names.length === 1 ? names[0]?.name : undefined;
    if (!found || found.includes('\0')) throw unsound('an empty or unsafe path');
    return found;
  }

  async open(path: ByteString, flags: number, attributes: Attributes = {}): Promise<ByteString> {
    return (await this.connection.ask('handle', Request.open, path, flags, attributes)).handle;
  }

  /** Gives fewer than `length` bytes only at the end of the file. */
  async read(handle: ByteString, position: number, length: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let done = 0; done < length; ) {
      const ask = () => this.connection.ask('data', Request.read, handle, BigInt(position + done), length - done);
      const { data } = (await eventuallyTolerating(ask, 'ENODATA')) ?? {};
      if (!data?.length) break;
      if (data.length > length - done) throw unsound('more data than was asked for');
      if (data.length === length) return data;
      done += data.length;
      pieces.push(data);
    }
    return Buffer.concat(pieces);
  }

  /** Closes a handle that has written nothing, so that nobody need wait. */
  release(handle: ByteString): void {
    inBackground(this.call(Request.close, handle));
  }

  /** All that is in a directory, without `.` and `..`. */
  async readDirectory(path: ByteString): Promise<Name[]> {
    const { handle } = await this.connection.ask('handle', Request.opendir, path);
    const names = await this.readNames(handle).finally(() => this.release(handle));
    // OpenSSH leaves out what it cannot stat, so a directory that may not be entered would pass for an empty one.
    if (names.length === 0 && !(await this.lstat(`${path}/.`))) throw new StorageError('ENOENT');
    return names.filter(({ name }) => name !== '.' && name !== '..');
  }

  private async readNames(handle: ByteString): Promise<Name[]> {
    const all: Name[] = [];
    const ask = () => eventuallyTolerating(() => this.connection.ask('names', Request.readdir, handle), 'ENODATA');
    let [bytes, hasEnded] = [0, false];
    for (let count = READDIRS.first; !hasEnded; count = Math.min(count * READDIRS.factor, READDIRS.most)) {
      for (const reply of Array.from({ length: count }, () => inBackground(ask()))) {
        // Some servers refuse to be asked past the end.
        const batch: { readonly names: readonly Name[] } | undefined = await (hasEnded
          ? bestEffortSoon(() => reply)
          : reply);
        hasEnded ||= !batch;
        bytes += LISTING.overhead;
        for (const each of batch?.names ?? []) {
          if (/^$|[/\0]/.test(each.name)) throw unsound('an unsafe name in a listing');
          bytes += LISTING.overhead + each.name.length;
          all.push(each);
        }
        if (bytes > LISTING.bytes) throw unsound('a listing that is too long');
      }
    }
    return all;
  }

  /** For an extension that gives only a hint. Undefined if it is not offered, or is refused. */
  private async query(extension: Extension, ...fields: Field[]): Promise<FieldReader | undefined> {
    const ask = () => this.connection.ask('extended', Request.extended, `${extension}@openssh.com`, ...fields);
    return this.offers(extension) ? (await bestEffortSoon(ask))?.body : undefined;
  }
}

/** For a request that is awaited only later, or never. A lost link also fails the next request that is awaited. */
export function inBackground<T>(reply: Promise<T>): Promise<T> {
  void Promise.allSettled([reply]);
  return reply;
}
