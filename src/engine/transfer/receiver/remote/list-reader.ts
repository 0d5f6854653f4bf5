import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, mergeDirectoryRoles, pathOf, Role } from '../../../core/entry.ts';
import { ProtocolError } from '../../../core/errors.ts';
import { isDirectory, kindOf } from '../../../core/mode.ts';
import { partsOf, splitPath } from '../../../core/path.ts';
import { type IncomingList, ListDecoder } from '../../../wire/list/decoder.ts';
import { readIdListLine } from '../../../wire/list/ids.ts';
import { sortEntries } from '../../../wire/order.ts';
import type { Channel } from '../../connection/channel.ts';
import { ConvertedPaths } from '../../connection/charset.ts';
import { countList, type FileList, nextListPlace } from '../../file-list.ts';
import { IoError } from '../../outcome.ts';
import type { SenderNames } from '../decide/id-map.ts';
import type { RequestedNames } from './requested-names.ts';

/** Matches a path that has a NUL, or a component that is empty, `.` or `..`. */
const UNUSUAL_PATH = /(?:^|\/)\.{0,2}(?:\/|$)|\0/;
const MAX_IDS = 1_000_000;

/** Reads the sender's lists, and lets nothing through that could lead outside the destination or was not asked for. */
export class ListReader {
  readonly senderNames: SenderNames = {
    userName: (uid) => this.decoder.userNames.get(uid),
    groupName: (gid) => this.decoder.groupNames.get(gid),
  };
  private readonly decoder: ListDecoder;
  private previous: FileList | undefined;
  /** The directories whose own lists are still to come, by number. */
  private readonly awaited = new Map<number, Entry>();
  private directories = 0;
  private incoming: IncomingList = { start: 0, entries: [], ioErrors: 0 };
  /** Positions in the incoming list of names that began with a slash, and of those that cannot be converted. */
  private readonly rooted = new Set<number>();
  private readonly unconvertible = new Set<number>();
  private readonly converted: ConvertedPaths;

  constructor(
    private readonly channel: Channel,
    private readonly requested: RequestedNames | undefined,
  ) {
    const { dialect, checksums } = channel.agreement;
    const fields = channel.context.settings;
    this.converted = new ConvertedPaths(channel.context);
    const place = (path: ByteString) => this.place(path);
    this.decoder = new ListDecoder({ dialect, fields, checksumLength: checksums.list.length, place });
  }

  /** The first list, or given its directory's number a later one. */
  async read(directoryNumber?: number): Promise<FileList> {
    const { connection, context, agreement } = this.channel;
    const { incremental } = agreement.dialect;
    const directory = directoryNumber === undefined ? undefined : this.takeDirectory(directoryNumber);
    const { start, before } = nextListPlace(this.previous, incremental);
    const startedAt = connection.reader.consumed;
    const incoming: IncomingList = { start, entries: [], ioErrors: 0 };
    this.incoming = incoming;
    await connection.readWhile((reader) => this.decoder.readEntry(reader, incoming));
    if (!incremental) await this.readTrailer(incoming);
    context.outcome.addPeerErrors(incoming.ioErrors);
    context.statistics.listBytes += connection.reader.consumed - startedAt;

    const list = { start, before, directory, ...this.arrange(incoming.entries, directory) };
    if (incremental) this.awaitDirectories(list.entries);
    countList(list, context.statistics);
    this.channel.omissions?.count(list, incremental, context.statistics);
    this.previous = list;
    return list;
  }

  private takeDirectory(number: number): Entry {
    const directory = this.awaited.get(number);
    if (!directory) throw new ProtocolError(`refusing a file list for unknown directory ${number}`);
    this.awaited.delete(number);
    return directory;
  }

  private awaitDirectories(entries: readonly Entry[]): void {
    for (const entry of entries) {
      if (!isDirectory(entry.mode)) continue;
      if (entry.name !== '.') this.awaited.set(this.directories, entry);
      this.directories++;
    }
  }

  private async readTrailer(incoming: IncomingList): Promise<void> {
    const { connection, context, agreement, protocol } = this.channel;
    const { owner, group, acls, numericIds } = context.settings;
    const { userNames, groupNames } = this.decoder;
    for (const names of numericIds ? [] : [(owner || acls) && userNames, (group || acls) && groupNames]) {
      if (names) await connection.readWhile((reader) => readIdListLine(reader, agreement.dialect, names, MAX_IDS));
    }
    if (protocol < 30) incoming.ioErrors = await connection.read((reader) => reader.int32());
  }

  private place(sent: ByteString): readonly [ByteString, ByteString] {
    const { converter, context } = this.channel;
    const position = this.incoming.entries.length;
    const converted = converter ? converter.fromWire(sent) : sent;
    if (converted === undefined) this.unconvertible.add(position);
    if (converter) this.converted.add(sent, converted);
    const path = converted ?? sent;
    if (!UNUSUAL_PATH.test(path)) return splitPath(path);

    const parts = partsOf(path);
    const isRooted = path.startsWith('/');
    if (path === '' || path.includes('\0') || parts.includes('..') || (isRooted && !context.settings.relative)) {
      throw new ProtocolError(`ABORTING due to unsafe pathname from sender: ${path}`);
    }
    if (isRooted) this.rooted.add(position);
    return splitPath(parts.join('/') || '.');
  }

  private arrange(sent: Entry[], directory: Entry | undefined): Pick<FileList, 'entries' | 'order'> {
    const { channel } = this;
    const rooted = this.rooted.size > 0 ? new Set(sent.filter((_, at) => this.rooted.has(at))) : undefined;
    const sorted = sortEntries(sent, channel.protocol, rooted);
    if (channel.converter) this.dropUnconvertible(sent);
    this.rooted.clear();
    this.unconvertible.clear();
    this.converted.endList();

    const names = new NameIndex();
    for (const entry of sorted) names.add(entry);
    const holder = channel.agreement.dialect.incremental ? (directory ? pathOf(directory) : '') : undefined;
    for (const entry of sorted) {
      this.checkEntry(entry, holder);
      if (holder === undefined) this.checkAncestry(entry, names);
      if (directory && directory.role & Role.dropped) entry.role |= Role.dropped;
      if (!(entry.role & Role.dropped)) this.requested?.check(entry);
      if (channel.madeAhead?.has(pathOf(entry)) && isDirectory(entry.mode)) entry.role |= Role.madeAhead;
    }
    if (!channel.converter) return { entries: sorted };
    const positions = new Map(sent.map((entry, position) => [entry, position]));
    return { entries: sent, order: sorted.map((entry) => positions.get(entry) as number) };
  }

  private dropUnconvertible(sent: readonly Entry[]): void {
    const { converter, context, agreement } = this.channel;
    for (const [position, entry] of sent.entries()) {
      const { extras } = entry;
      const convertsTarget = extras?.target !== undefined && agreement.dialect.convertedTargets;
      if (convertsTarget) extras.target = converter?.fromWire(extras.target ?? '');
      if (!this.unconvertible.has(position) && !(convertsTarget && extras.target === undefined)) continue;
      context.fail(`[receiver] cannot convert filename: ${pathOf(entry)}`);
      // Without its name we cannot tell its old copy from an extra file.
      context.outcome.ioErrors |= IoError.general;
      entry.role |= Role.dropped;
    }
  }

  /** `holder` is the directory that all of an incremental list must be in. */
  private checkEntry(entry: Entry, holder: ByteString | undefined): void {
    const { mode, name, parent, extras } = entry;
    const isMissing = mode === 0 && this.channel.context.settings.missingArgs === 'delete';
    if (kindOf(mode) === undefined && !isMissing) {
      throw new ProtocolError(`invalid file mode 0${mode.toString(8)} for ${pathOf(entry)}`);
    }
    if (name === '.' && !isDirectory(mode)) throw new ProtocolError('the top of the transfer is not a directory');
    if (holder !== undefined && parent !== holder) {
      throw new ProtocolError(`ABORTING due to invalid path from sender: ${pathOf(entry)}`);
    }
    if (extras?.target === '' || extras?.target?.includes('\0')) {
      throw new ProtocolError(`invalid symlink target for ${pathOf(entry)}`);
    }
  }

  /** An entry below a symlink of the same list is how a sender would write through it. */
  private checkAncestry(entry: Entry, names: NameIndex): void {
    const { protocol, context } = this.channel;
    const { relative, recursive } = context.settings;
    const parent = names.find(entry.parent || '.');
    let ancestor = parent;
    for (let path = entry.parent; !ancestor && relative && path !== ''; path = splitPath(path)[0]) {
      ancestor = names.find(path);
    }
    if (ancestor ? !isDirectory(ancestor.mode) : entry.parent !== '' && !relative) {
      throw new ProtocolError(`ABORTING due to invalid path from sender: ${pathOf(entry)}`);
    }
    if (ancestor && ancestor.role & Role.dropped) entry.role |= Role.dropped;
    // Old senders mark only the directories that the user named.
    if (protocol < 30 && recursive && parent && isDirectory(entry.mode)) entry.role |= parent.role & Role.withContents;
  }
}

/** A list's entries by path. Of two with one path the first stays, unless only the second is a directory. */
class NameIndex {
  private readonly byParent = new Map<ByteString, Map<ByteString, Entry>>();

  add(entry: Entry): void {
    const siblings = this.byParent.get(entry.parent) ?? new Map<ByteString, Entry>();
    if (siblings.size === 0) this.byParent.set(entry.parent, siblings);
    const first = siblings.get(entry.name);
    const replaces = !first || (isDirectory(entry.mode) && !isDirectory(first.mode));
    if (replaces) siblings.set(entry.name, entry);
    if (!first) return;
    if (!replaces && isDirectory(entry.mode)) mergeDirectoryRoles(first, entry);
    (replaces ? first : entry).role |= Role.dropped;
  }

  find(path: ByteString): Entry | undefined {
    const [parent, name] = splitPath(path);
    return this.byParent.get(parent)?.get(name);
  }
}
