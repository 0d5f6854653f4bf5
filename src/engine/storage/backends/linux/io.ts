import { setImmediate } from 'node:timers/promises';
import type { ByteString } from '../../../core/bytes.ts';
import { PERMISSION_BITS } from '../../../core/mode.ts';
import { cached } from '../../../core/once.ts';
import { childPath } from '../../../core/path.ts';
import { CallKind, Dispatcher, type ThreadUse } from '../../../sys/calls/dispatcher.ts';
import { OPENED } from '../../../sys/calls/table.ts';
import { isRotational } from '../../../sys/disks.ts';
import { AT_EMPTY_PATH, AT_REMOVEDIR, AT_SYMLINK_NOFOLLOW, O_CLOEXEC } from '../../../sys/libc.ts';
import { StorageError } from '../../error.ts';
import { after, type Eventually, Io, type Place, type SmallFile, type WholeFile, type XattrChoice } from '../../io.ts';
import type { Likeness } from '../../likeness.ts';
import type { Directory, File, Inode, OpenOptions, Timestamp } from '../../storage.ts';
import { forReading, ReadOnlyDirectory, ReadOnlyFile } from '../../wrappers/read-only.ts';
import { addressOf, Batch } from './batch.ts';
import { BulkCalls, xattrTarget } from './bulk.ts';
import { type Operation, perform } from './caller.ts';
import { addComparisons, filesThatFit, finishComparisons } from './comparisons.ts';
import { CREATE_FLAGS, DIRECTORY_FLAGS, LinuxDirectory } from './directory.ts';
import { LinuxFile } from './file.ts';
import { NamedInode } from './inode.ts';
import { putInt64, putTimes } from './kernel.ts';
import { NamesakeMatcher } from './matcher.ts';
import { placePrefetched, readPrefetched } from './prefetched.ts';
import { STATX_BASIC_STATS } from './stat-buffer.ts';
import { addWholeFile, finishWholeFile, openFlags } from './whole-file.ts';

/** From here on, the kernel's own read-ahead keeps the disk busy. */
const PREFETCH_BYTES = 1024 * 1024;

const isPlain = (options: OpenOptions | undefined) => !(options?.append || options?.wait || options?.follow);

/**
 * Makes the Linux backend's calls wherever the dispatcher finds best. Any other backend's handles go the direct way.
 * So do read-only ones, which then refuse, except in the calls that only read.
 */
export class LinuxIo extends Io {
  private readonly dispatcher: Dispatcher;
  private readonly bulk: BulkCalls;
  private readonly matcher: NamesakeMatcher;
  private readonly spinning = new Map<number, boolean>();
  private readonly kinds = {
    readSmall: new CallKind(true),
    whole: new CallKind(true),
    create: new CallKind(true),
    make: new CallKind(true),
    rename: new CallKind(true),
    remove: new CallKind(true),
    read: new CallKind(true),
    write: new CallKind(true),
    sync: new CallKind(true),
    openDirectory: new CallKind(false),
    open: new CallKind(false),
    stat: new CallKind(false),
    close: new CallKind(false),
    change: new CallKind(false),
  };

  constructor(limits: ConstructorParameters<typeof Dispatcher>[0], threadUse: ThreadUse) {
    super();
    this.dispatcher = new Dispatcher(limits, threadUse, this.changed.wake);
    this.bulk = new BulkCalls(this.dispatcher);
    this.matcher = new NamesakeMatcher(this.dispatcher);
  }

  override get jobs(): number {
    return this.isSerial ? 1 : this.dispatcher.jobs;
  }

  override get isWaiting(): boolean {
    return this.dispatcher.isWaiting;
  }

  override countJobs(change: number): void {
    this.dispatcher.running += change;
  }

  override spins(device: number): boolean {
    return cached(this.spinning, device, () => isRotational(device));
  }

  override list(given: Directory, options?: OpenOptions) {
    const directory = forReading(given);
    const batch = directory instanceof LinuxDirectory && !options?.noAtime && Batch.take();
    return batch ? releasing(batch, this.bulk.list(batch, directory)) : super.list(directory, options);
  }

  override lookAll(given: Directory, names: readonly ByteString[], xattrs?: XattrChoice) {
    const directory = forReading(given);
    const batch = hasStatx(directory) && names.length > 0 && Batch.take();
    if (!batch) return super.lookAll(directory, names, xattrs);
    return releasing(batch, this.bulk.lookAll(batch, directory, names, xattrs));
  }

  override canMatch(directory: Directory): boolean {
    return hasStatx(forReading(directory));
  }

  override match(
    directory: Directory,
    other: Directory,
    names: readonly ByteString[],
    first: number,
    likeness: Likeness,
  ) {
    const [ours, theirs] = [forReading(directory), forReading(other)];
    if (!hasStatx(ours) || !hasStatx(theirs)) return undefined;
    const batch = Batch.take();
    return batch && releasing(batch, this.matcher.match(batch, ours, theirs, names, first, likeness));
  }

  override readXattrs(given: Inode, mode: number, wanted: XattrChoice) {
    const inode = forReading(given);
    const batch = (inode instanceof LinuxFile || inode instanceof NamedInode) && Batch.take();
    if (!batch) return super.readXattrs(inode, mode, wanted);
    return releasing(batch, this.bulk.readXattrs(batch, inode, mode, wanted));
  }

  override readWhole(place: Place, buffer: Buffer, size: number) {
    const [directory, name] = [forReading(place.directory), place.name];
    if (!(directory instanceof LinuxDirectory) || size >= buffer.length) return super.readWhole(place, buffer, size);
    if (this.dispatcher.isCold) return readPrefetched(this, place, buffer, size);
    this.dispatcher.countFiles(1);
    return this.perform({
      kind: this.kinds.readSmall,
      bytes: size,
      fill: (batch) =>
        batch
          .add('openat', batch.use(directory), batch.name(name), openFlags(place))
          .add('pread', OPENED, addressOf(buffer), size + 1, 0)
          .add('close', OPENED),
      finish: (_, batch) => batch.result(1) === size,
      direct: () => false,
      isQuiet: true,
    });
  }

  override compareSmall(
    directory: Directory,
    other: Directory,
    files: readonly SmallFile[],
    buffer: Buffer,
    options: OpenOptions,
  ) {
    const fitting = this.dispatcher.isCold ? [] : filesThatFit(files, buffer);
    if (fitting.length === 0) return [];
    this.dispatcher.countFiles(fitting.length * 2);
    const fdsIn = (batch: Batch) => [directory, other].map((each) => fdOf(batch, forReading(each)));
    return this.perform({
      kind: this.kinds.readSmall,
      bytes: fitting.reduce((sum, { size }) => sum + size * 2, 0),
      fill: (batch) => addComparisons(batch, fdsIn(batch), fitting, buffer, openFlags(options)),
      finish: (_, batch) => finishComparisons(batch, fitting, buffer),
      direct: () => [],
      isQuiet: true,
    });
  }

  override placeWhole(file: WholeFile) {
    const { directory, source, size, content } = file;
    const isOurs = directory instanceof LinuxDirectory && (!source || source.directory instanceof LinuxDirectory);
    if (!isOurs || size + (source ? 1 : 0) > content.length) return false;
    if (source && this.dispatcher.isCold) return placePrefetched(this, file, source);
    if (source) this.dispatcher.countFiles(1);
    return this.perform({
      kind: this.kinds.whole,
      bytes: size * 2,
      fill: (batch) => addWholeFile(batch, file),
      finish: (_, batch) => finishWholeFile(batch, file),
      direct: () => false,
      isQuiet: true,
    });
  }

  override openDirectory(directory: Directory, name: ByteString): Eventually<Directory> {
    if (directory instanceof ReadOnlyDirectory)
      return after(this.openDirectory(directory.real, name), (real) => new ReadOnlyDirectory(real));
    if (!(directory instanceof LinuxDirectory)) return directory.openDirectory(name);
    return this.perform<Directory>({
      kind: this.kinds.openDirectory,
      fill: (batch) => batch.add('openat', batch.use(directory), batch.name(name), DIRECTORY_FLAGS | O_CLOEXEC),
      finish: (fd) => new LinuxDirectory(directory.kernel, fd, childPath(directory.path, name)),
      direct: () => directory.openDirectory(name),
    });
  }

  override openFile(directory: Directory, name: ByteString, options?: OpenOptions): Eventually<File> {
    if (directory instanceof ReadOnlyDirectory && !options?.write && isPlain(options))
      return after(this.openFile(directory.real, name, options), (real) => new ReadOnlyFile(real));
    if (!(directory instanceof LinuxDirectory) || !isPlain(options)) return directory.openFile(name, options);
    return this.perform<File>({
      kind: this.kinds.open,
      fill: (batch) => batch.add('openat', batch.use(directory), batch.name(name), openFlags(options)),
      finish: (fd) => new LinuxFile(directory.kernel, fd),
      direct: () => directory.openFile(name, options),
    });
  }

  override createFile(directory: Directory, name: ByteString, mode: number) {
    if (!(directory instanceof LinuxDirectory)) return directory.createFile(name, mode);
    return this.perform<File>({
      kind: this.kinds.create,
      fill: (batch) =>
        batch.add('openat', batch.use(directory), batch.name(name), CREATE_FLAGS | O_CLOEXEC, mode & PERMISSION_BITS),
      finish: (fd) => new LinuxFile(directory.kernel, fd),
      direct: () => directory.createFile(name, mode),
    });
  }

  override makeDirectory(directory: Directory, name: ByteString, mode: number) {
    return this.perform({
      kind: this.kinds.make,
      fill: (batch) => batch.add('mkdirat', fdOf(batch, directory), batch.name(name), mode & PERMISSION_BITS),
      direct: () => directory.makeDirectory(name, mode),
    });
  }

  override makeSymlink(directory: Directory, name: ByteString, target: ByteString) {
    return this.perform({
      kind: this.kinds.make,
      fill: (batch) => batch.add('symlinkat', batch.string(target), fdOf(batch, directory), batch.name(name)),
      direct: () => directory.makeSymlink(name, target),
    });
  }

  override makeHardLink(directory: Directory, name: ByteString, from: Directory, fromName: ByteString) {
    return this.perform({
      kind: this.kinds.make,
      fill: (batch) =>
        batch.add('linkat', fdOf(batch, from), batch.name(fromName), fdOf(batch, directory), batch.name(name)),
      direct: () => directory.makeHardLink(name, from, fromName),
    });
  }

  override rename(directory: Directory, name: ByteString, to: Directory, toName: ByteString) {
    return this.perform({
      kind: this.kinds.rename,
      fill: (batch) =>
        batch.add('renameat', fdOf(batch, directory), batch.name(name), fdOf(batch, to), batch.name(toName)),
      direct: () => directory.rename(name, to, toName),
    });
  }

  override removeFile(directory: Directory, name: ByteString) {
    return this.perform({
      kind: this.kinds.remove,
      fill: (batch) => batch.add('unlinkat', fdOf(batch, directory), batch.name(name)),
      direct: () => directory.removeFile(name),
    });
  }

  override removeFiles(directory: Directory, names: readonly ByteString[]) {
    const batch = directory instanceof LinuxDirectory && Batch.take();
    return batch
      ? releasing(batch, this.bulk.removeFiles(batch, directory, names))
      : super.removeFiles(directory, names);
  }

  override removeDirectory(directory: Directory, name: ByteString) {
    return this.perform({
      kind: this.kinds.remove,
      fill: (batch) => batch.add('unlinkat', fdOf(batch, directory), batch.name(name), AT_REMOVEDIR),
      direct: () => directory.removeDirectory(name),
    });
  }

  override stat(given: File) {
    const file = forReading(given);
    if (!(file instanceof LinuxFile) || !file.kernel.hasStatx) return file.stat();
    return this.perform({
      kind: this.kinds.stat,
      fill: (batch) => batch.add('statx', file.fd, batch.name(''), AT_EMPTY_PATH, STATX_BASIC_STATS, batch.answersAt),
      finish: (_, batch) => file.kernel.withCtime(batch.answers.asStatx(), file.fd, ''),
      direct: () => file.stat(),
    });
  }

  override prefetch(given: File, size: number) {
    const file = forReading(given);
    this.dispatcher.countFiles(1);
    if (!this.dispatcher.isCold || !(file instanceof LinuxFile) || size === 0) return undefined;
    file.prefetch(Math.min(size, PREFETCH_BYTES));
    return setImmediate();
  }

  override read(given: File, buffer: Buffer, length: number, position: number) {
    const file = forReading(given);
    if (!(file instanceof LinuxFile) || length > buffer.length) return file.read(buffer, 0, length, position);
    return this.perform({
      kind: this.kinds.read,
      bytes: length,
      fill: (batch) => batch.add('pread', file.fd, addressOf(buffer), length, position),
      finish: (count) => count,
      direct: () => file.read(buffer, 0, length, position),
    });
  }

  override write(file: File, buffer: Buffer, length: number, position: number) {
    const writeFrom = (done: number) => file.write(buffer, done, length - done, position + done);
    if (!(file instanceof LinuxFile) || length > buffer.length || length === 0) return writeFrom(0);
    return this.perform({
      kind: this.kinds.write,
      bytes: length,
      fill: (batch) => batch.add('pwrite', file.fd, addressOf(buffer), length, position),
      finish: writeFrom,
      direct: () => writeFrom(0),
    });
  }

  override async copyFrom(file: File, source: File, length: number, position: number) {
    const batch = file instanceof LinuxFile && source instanceof LinuxFile && Batch.take();
    if (!batch) return super.copyFrom(file, source, length, position);
    for (const at of [0, 8]) putInt64(batch.answers.bytes, at, position);
    batch.add('copy_file_range', source.fd, batch.answersAt, file.fd, batch.answersAt + 8, length);
    await this.dispatcher.run(batch.slot, this.kinds.write, length);
    const copied = batch.result();
    batch.release();
    return Math.max(copied, 0);
  }

  override truncate(file: File, size: number) {
    if (!(file instanceof LinuxFile)) return file.truncate(size);
    return this.perform({
      kind: this.kinds.change,
      fill: (batch) => batch.add('ftruncate', file.fd, size),
      direct: () => file.truncate(size),
    });
  }

  override sync(file: File) {
    if (!(file instanceof LinuxFile)) return file.sync();
    return this.perform({
      kind: this.kinds.sync,
      fill: (batch) => batch.add('fsync', file.fd),
      isFinal: true,
      direct: () => file.sync(),
    });
  }

  override close(given: File) {
    const file = forReading(given);
    if (!(file instanceof LinuxFile) || file.fd < 0) return file.close();
    return this.perform({
      kind: this.kinds.close,
      fill(batch) {
        batch.add('close', file.fd);
        file.fd = -1;
      },
      isFinal: true,
      direct: () => file.close(),
    });
  }

  override setOwner(inode: Inode, uid: number, gid: number) {
    return this.perform({
      kind: this.kinds.change,
      fill: (batch) =>
        inode instanceof LinuxFile
          ? batch.add('fchown', inode.fd, uid | 0, gid | 0)
          : batch.add('fchownat', ...named(batch, inode), uid | 0, gid | 0, AT_SYMLINK_NOFOLLOW),
      direct: () => inode.setOwner(uid, gid),
    });
  }

  override setMode(inode: Inode, mode: number) {
    return this.perform({
      kind: this.kinds.change,
      fill: (batch) =>
        inode instanceof LinuxFile
          ? batch.add('fchmod', inode.fd, mode & PERMISSION_BITS)
          : batch.add('fchmodat2', ...named(batch, inode), mode & PERMISSION_BITS, AT_SYMLINK_NOFOLLOW),
      direct: () => inode.setMode(mode),
    });
  }

  override setTimes(inode: Inode, mtime: Timestamp | undefined, atime: Timestamp | undefined) {
    if (!mtime || !atime) return inode.setTimes(mtime, atime);
    return this.perform({
      kind: this.kinds.change,
      fill(batch) {
        putTimes(batch.answers.bytes, mtime, atime);
        if (inode instanceof LinuxFile) batch.add('futimens', inode.fd, batch.answersAt);
        else batch.add('utimensat', ...named(batch, inode), batch.answersAt, AT_SYMLINK_NOFOLLOW);
      },
      direct: () => inode.setTimes(mtime, atime),
    });
  }

  override setXattr(inode: Inode, name: ByteString, value: ByteString | undefined) {
    if (value === undefined) return inode.removeXattr(name);
    return this.perform({
      kind: this.kinds.change,
      fill(batch) {
        const target = xattrTarget(batch, inode);
        if (!target || batch.answers.bytes.write(value, 'latin1') < value.length) throw NO_CALL;
        const call = target.isOpen ? 'fsetxattr' : 'lsetxattr';
        batch.add(call, target.at, batch.string(name), batch.answersAt, value.length);
      },
      direct: () => inode.setXattr(name, value),
    });
  }

  private perform<T>(operation: Operation<T>): Eventually<T> {
    return perform(this.dispatcher, operation);
  }
}

const hasStatx = (directory: Directory): directory is LinuxDirectory =>
  directory instanceof LinuxDirectory && directory.kernel.hasStatx;

/** Sends an operation the direct way. One serves for all, since making an error is slow. */
const NO_CALL = new StorageError('ENOSYS');

function fdOf(batch: Batch, directory: Directory): number {
  if (!(directory instanceof LinuxDirectory)) throw NO_CALL;
  return batch.use(directory);
}

function named(batch: Batch, inode: Inode): [fd: number, name: number] {
  if (!(inode instanceof NamedInode)) throw NO_CALL;
  return [batch.use(inode.directory), batch.name(inode.name)];
}

async function releasing<T>(batch: Batch, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } finally {
    batch.release();
  }
}
