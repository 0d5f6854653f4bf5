import type { ByteString } from '../../../core/bytes.ts';
import { loadExecutors } from '../../../sys/calls/dispatcher.ts';
import { MAX_CALLS, SLOTS } from '../../../sys/calls/table.ts';
import { AT_NO_AUTOMOUNT, AT_SYMLINK_NOFOLLOW, type CallName, type Libc, loadLibc } from '../../../sys/libc.ts';
import { StorageError } from '../../error.ts';
import type { LinuxDirectory } from './directory.ts';
import { putName } from './kernel.ts';
import { STATX_BASIC_STATS, STATX_BYTES, StatBuffer } from './stat-buffer.ts';

/** Room for the longest name that most file systems have, for each call. */
const TEXT_BYTES = MAX_CALLS * 257 + 4096;

const spare: Batch[] = [];
let slotsMade = 0;
const addresses = new WeakMap<ArrayBufferLike, number>();

/** The caller keeps the buffer until the call has ended. */
export function addressOf({ buffer, byteOffset }: Buffer): number {
  let address = addresses.get(buffer);
  if (address === undefined) {
    address = buffer.byteLength === 0 ? 0 : Number((loadLibc() as Libc).addressOf(Buffer.from(buffer)));
    addresses.set(buffer, address);
  }
  return address + byteOffset;
}

/** A slot of the call table, with the memory that its calls read and fill, and the directories that they use. */
export class Batch {
  readonly answers = new StatBuffer(MAX_CALLS);
  readonly answersAt = addressOf(this.answers.bytes);
  private readonly table = loadExecutors().table;
  private readonly text = Buffer.allocUnsafeSlow(TEXT_BYTES);
  private readonly textAt = addressOf(this.text);
  private textLength = 0;
  private readonly directories: LinuxDirectory[] = [];

  private constructor(readonly slot: number) {}

  /** Undefined if all are in use. */
  static take(): Batch | undefined {
    return spare.pop() ?? (slotsMade < SLOTS ? new Batch(slotsMade++) : undefined);
  }

  add(name: CallName, a?: number, b?: number, c?: number, d?: number, e?: number, f?: number): this {
    this.table.add(this.slot, name, a, b, c, d, e, f);
    return this;
  }

  /** Adds a `statx` of the name at this address, which answers in its call's own place. */
  look(fd: number, name: number): this {
    const flags = AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT;
    return this.add('statx', fd, name, flags, STATX_BASIC_STATS, this.answerAt(this.count));
  }

  /** See `CallTable.require`. */
  require(result?: number): this {
    this.table.require(this.slot, result);
    return this;
  }

  get count(): number {
    return this.table.count(this.slot);
  }

  /** A failure is its errno, negated. */
  result(call = 0): number {
    return this.table.result(this.slot, call);
  }

  /** Where the answer to this call goes. */
  answerAt(call: number): number {
    return this.answersAt + call * STATX_BYTES;
  }

  /** The directory's descriptor, which stays open until `release`. */
  use(directory: LinuxDirectory): number {
    directory.retain();
    this.directories.push(directory);
    return directory.fd;
  }

  /** The address of one path component as a C string. */
  name(name: ByteString): number {
    const start = this.reserve(name.length + 1);
    putName(this.text, start, name);
    return this.textAt + start;
  }

  /** The same for any text. */
  string(value: ByteString): number {
    if (value.includes('\0')) throw new StorageError('EINVAL');
    const start = this.reserve(value.length + 1);
    this.text[start + this.text.write(value, start, 'latin1')] = 0;
    return this.textAt + start;
  }

  /** Forgets the calls, for others on the same names. */
  clear(): this {
    this.table.clear(this.slot);
    return this;
  }

  forgetText(): this {
    this.textLength = 0;
    return this;
  }

  release(): void {
    for (let directory = this.directories.pop(); directory; directory = this.directories.pop()) directory.release();
    spare.push(this.clear().forgetText());
  }

  private reserve(length: number): number {
    if (this.textLength + length > TEXT_BYTES) throw new StorageError('ENAMETOOLONG');
    this.textLength += length;
    return this.textLength - length;
  }
}
