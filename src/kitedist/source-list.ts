import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { createEntry, type Entry, pathOf, Role, type Stat } from '../engine/core/entry.ts';
import { type EventSink, withReason } from '../engine/core/events.ts';
import { groupBy } from '../engine/core/group-by.ts';
import { isDirectory, isRegular, isSymlink } from '../engine/core/mode.ts';
import { cached } from '../engine/core/once.ts';
import { childPath, isWithin, joinPath, partsOf, splitPath } from '../engine/core/path.ts';
import { derive } from '../engine/options/derive.ts';
import { Options } from '../engine/options/settings.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { createRun, Setup } from '../engine/session/setup.ts';
import { bestEffort, eventuallyTolerating, ifPresent, tolerating } from '../engine/storage/error.ts';
import { readRange } from '../engine/storage/files/read-range.ts';
import type { Directory, File } from '../engine/storage/storage.ts';
import { Pace } from '../engine/transfer/pace.ts';
import { parseSourceArgument } from '../engine/transfer/sender/scan/argument.ts';
import { Scanner } from '../engine/transfer/sender/scan/scanner.ts';
import { NEWEST_PROTOCOL } from '../engine/wire/dialect.ts';
import { sortEntries } from '../engine/wire/order.ts';
import { sumFile } from '../installer/contents.ts';
import { shortHash } from './host-files.ts';
import { isExcepted } from './language/model.ts';
import type { MessageType } from './messages.ts';
import type { Placement, SourceGroup } from './selection.ts';

/** Each host labels its files by its own policy. */
const HOST_LABEL = 'security.selinux';

/** Whatever is asked of such a source, it counts as different from a host's copy, and sending it reports the error. */
export const UNREADABLE = ['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM'] as const;

const hasAcl = ({ extras }: Entry): boolean =>
  [extras?.acl, extras?.defaultAcl].some(
    (acl) => acl && (acl.named.length > 0 || (acl.user ?? acl.group ?? acl.mask) !== undefined),
  );

/** `A` for an ACL, and `X` for other extended attributes. */
export const attributeKindsOf = ({ entry }: Pick<SourceFile, 'entry'>): string =>
  (hasAcl(entry) ? 'A' : '') + (entry.extras?.xattrs?.length ? 'X' : '');

/** One file of a group. */
export interface SourceFile {
  /** Under the path that it has in the group's remote directory. */
  readonly entry: Entry;
  readonly path: ByteString;
  readonly local: ByteString;
  readonly scanned: Entry;
  /** It has an ACL or an extended attribute, such as a capability. */
  readonly hasAttributes: boolean;
}

/** A group's sources, scanned once for all hosts. */
export class SourceList {
  /** In the order of a file list, so each directory is ahead of what it holds. */
  readonly byPath = new Map<ByteString, SourceFile>();
  /** What exists here and is not sent. Its copy on a host is not an extra. */
  readonly leftOut = new Set<ByteString>();
  readonly remarks: [MessageType, ByteString][] = [];
  /** Something could not be read, so nothing may be removed. */
  isIncomplete = false;
  hasHardLinks = false;
  withAttributes: readonly SourceFile[] = [];
  /** The regular files. */
  files: readonly SourceFile[] = [];
  /** Those whose time is a whole second, so that it was set, by a reproducible build perhaps, and not left by a write. */
  withFixedTimes: readonly SourceFile[] = [];
  readonly canReadAttributes = this.runtime.storage.capabilities.xattrs;
  private stamp: string | undefined;
  private readonly sums = new Map<SourceFile, Promise<string | undefined>>();
  private readonly pace = new Pace(this.runtime.signal);
  private readonly scanner: Scanner;
  private readonly end: Setup;
  private readonly placements = new Map<ByteString, Placement>();

  private constructor(
    readonly group: Omit<SourceGroup, 'directory'>,
    private readonly runtime: Runtime,
    readsAttributes: boolean,
  ) {
    const { options, placements } = group;
    const settings = derive(new Options(), {
      dirs: true,
      recursive: !options.has('nodescend'),
      links: true,
      hardLinks: true,
      acls: readsAttributes,
      xattrs: readsAttributes ? 1 : 0,
      copyLinks: options.has('follow'),
    });
    this.end = new Setup(settings, runtime);
    const { home } = this.end.paths;
    const sources = placements.map((placement) => {
      const { local, isEntered } = placement;
      // `.` and `..` must be known by a name, like any other source.
      const whole = /(^|\/)\.\.?$/.test(local)
        ? partsOf(local).reduce(childPath, local.startsWith('/') ? '/' : home.path)
        : local;
      const named = isEntered ? `${local}/` : whole;
      this.placements.set(splitPath(named)[1], placement);
      return parseSourceArgument(named, false);
    });
    const emit: EventSink = (event) => {
      if (event.type !== 'problem') return;
      const [, path] = /^(?:link_stat|change_dir) "(.*)" failed$/s.exec(event.message) ?? [];
      const text = path
        ? `${path.replace(joinPath(home.path, '/').replace(/\/+$/, '/'), '')}: lstat failed`
        : event.message;
      this.remarks.push(['nerror', `LOCAL ERROR: ${withReason(text, event.cause)}`]);
      this.isIncomplete ||= !path;
    };
    const context = this.end.begin('sender', createRun(emit, runtime.signal));
    const rules = this.end.rules([]);
    const omits = (entry: Entry) => this.omits(entry);
    this.scanner = new Scanner(context, {
      sources,
      rules,
      incremental: false,
      local: false,
      omitImplied: false,
      omits,
    });
  }

  /** Few trees have attributes, and to find that out costs a third of what it does to read them. */
  static async scan(group: SourceList['group'], runtime: Runtime, readsAttributes = false): Promise<SourceList> {
    const list = new SourceList(group, runtime, readsAttributes);
    await list.fill();
    if (readsAttributes || !list.canReadAttributes || !list.findsAttributes()) return list;
    list.close();
    return SourceList.scan(group, runtime, true);
  }

  /** Operands or an error have left some of the sources out. */
  get isPartial(): boolean {
    return this.group.only !== undefined || this.isIncomplete;
  }

  /** Changes whenever one of `withFixedTimes` is written or replaced, since nothing can set a ctime. */
  get fixedTimesStamp(): string {
    const identify = (source: SourceFile) => {
      const stat = ifPresent(() => this.statOf(source));
      return [source.path, stat?.inode, stat?.ctime, stat?.ctimeNanos].join(' ');
    };
    this.stamp ??= shortHash(this.withFixedTimes.map(identify).join('\0'));
    return this.stamp;
  }

  /** Of a regular file's content. It is read once for all hosts. */
  sha256Of(source: SourceFile): Promise<string | undefined> {
    const read = async () => (await sumFile(this.open(source), this.pace)).sha256;
    return cached(this.sums, source, () => eventuallyTolerating(read, ...UNREADABLE));
  }

  open({ scanned }: SourceFile): File {
    return this.scanner.tree.open(scanned);
  }

  at<T>({ scanned }: SourceFile, use: (directory: Directory, name: ByteString) => T): T {
    return this.scanner.tree.at(scanned, use);
  }

  /** The local path that a remote one stands for, whether or not it exists. */
  localOf(path: ByteString): ByteString {
    const [top = '', ...below] = path.split('/');
    const [first] = this.group.placements;
    if (first?.name === '.') return joinPath(first.local, path);
    return joinPath(this.group.placements.find(({ name }) => name === top)?.local ?? top, below.join('/'));
  }

  close(): void {
    this.scanner.tree.close();
    this.end.close();
  }

  private statOf(source: SourceFile): Stat | undefined {
    return this.at(source, (directory, name) => directory.stat(name));
  }

  private async fill(): Promise<void> {
    const sources = new Map<Entry, SourceFile>();
    for (const scanned of (await this.scanner.next()).entries) {
      const { local, path } = this.namesOf(scanned);
      const entry = createEntry(...splitPath(path), scanned);
      Object.assign(entry, { role: scanned.role & (Role.top | Role.withContents), extras: scanned.extras });
      if (entry.extras?.xattrs) entry.extras.xattrs = entry.extras.xattrs.filter(({ name }) => name !== HOST_LABEL);
      sources.set(entry, { entry, path, local, scanned, hasAttributes: attributeKindsOf({ entry }) !== '' });
    }
    for (const entry of sortEntries([...sources.keys()], NEWEST_PROTOCOL))
      this.byPath.set(pathOf(entry), sources.get(entry) as SourceFile);
    this.withAttributes = [...this.byPath.values()].filter((source) => source.hasAttributes);
    this.files = [...this.byPath.values()].filter(({ entry }) => isRegular(entry.mode));
    this.withFixedTimes = this.files.filter(({ scanned }) => scanned.mtimeNanos === 0 && scanned.size > 0);
    this.hasHardLinks = [...sources.keys()].some(({ extras }) => extras?.linkGroup !== undefined);
    if (!this.group.options.has('ignlnks')) this.countLinks();
    this.scanner.tree.close();
  }

  private findsAttributes(): boolean {
    const namesOn = (source: SourceFile) =>
      tolerating(
        () => this.at(source, (directory, name) => directory.inode(name).listXattrs()),
        ...UNREADABLE,
        'ENOTSUP',
      );
    const isFound = [...this.byPath.values()].some((source) => namesOn(source)?.some((name) => name !== HOST_LABEL));
    this.scanner.tree.close();
    return isFound;
  }

  private namesOf(scanned: Entry): { local: ByteString; path: ByteString } {
    const whole = pathOf(scanned);
    const isRoot = this.placements.has('');
    const top = isRoot ? '' : (whole.split('/', 1)[0] ?? '');
    const below = isRoot ? whole.replace(/^\.$/, '') : whole.slice(top.length + 1);
    const { local, name } = this.placements.get(top) as Placement;
    return { local: joinPath(local, below), path: name === '.' ? below || '.' : joinPath(name, below) };
  }

  private omits(scanned: Entry): boolean {
    const { local, path } = this.namesOf(scanned);
    const { mode } = scanned;
    const isOdd = !isRegular(mode) && !isDirectory(mode) && !isSymlink(mode);
    const isChosen = this.group.only?.some((operand) => isWithin(local, operand) || isWithin(operand, local)) ?? true;
    const isUnwanted =
      !isChosen ||
      isExcepted(this.group.entry, local) ||
      (this.group.options.has('noexec') && this.isExecutable(scanned));
    if (isOdd && !isUnwanted)
      this.remarks.push(['warning', `${local}: Warning: not a file, directory or symlink; skipped`]);
    if (isOdd || isUnwanted) this.leftOut.add(path);
    return isOdd || isUnwanted;
  }

  /** An ELF file of type ET_EXEC, in either byte order. */
  private isExecutable(scanned: Entry): boolean {
    if (!isRegular(scanned.mode) || !(scanned.mode & 0o111)) return false;
    const file = tolerating(() => this.scanner.tree.open(scanned), ...UNREADABLE);
    const header = Buffer.alloc(18);
    if (file) closing(file, () => readRange(file, header, header.length, 0));
    return (
      header.toString('latin1', 0, 4) === '\x7fELF' &&
      (header[5] === 2 ? header.readUInt16BE(16) : header.readUInt16LE(16)) === 2
    );
  }

  private countLinks(): void {
    const groups = groupBy(this.byPath.values(), ({ entry }) => entry.extras?.linkGroup);
    groups.delete(undefined);
    for (const [first, ...others] of groups.values()) {
      const missing = (bestEffort(() => first && this.statOf(first))?.links ?? 0) - 1 - others.length;
      if (missing > 0)
        this.remarks.push(['warning', `${first?.local}: Warning: ${missing} missing link${missing > 1 ? 's' : ''}`]);
    }
  }
}
