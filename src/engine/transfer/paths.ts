import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { childPath, clampPath, isWithin, joinPath, partsOf, splitPath } from '../core/path.ts';
import { type TextLimit, TextLimits } from '../core/text-limits.ts';
import { shownPath } from '../core/windows.ts';
import type { Filter } from '../filter/filter.ts';
import type { Rule } from '../filter/rule.ts';
import type { ModeChange, Settings } from '../options/settings.ts';
import { bestEffort, explaining, StorageError, tolerating } from '../storage/error.ts';
import { readText } from '../storage/files/read-whole.ts';
import { Overlaps } from '../storage/overlaps.ts';
import { ReceivedLinks } from '../storage/received-links.ts';
import { PathResolver } from '../storage/resolver.ts';
import type { SharedFiles } from '../storage/shared-files.ts';
import type { Directory, File, Storage } from '../storage/storage.ts';
import { ReadOnlyDirectory, readOnly } from '../storage/wrappers/read-only.ts';

/** The part of the file system that a daemon serves. */
export interface Module {
  readonly name: ByteString;
  readonly root: Directory;
  /** What no client may read or write, by its path from the root. */
  readonly filter: Filter;
  /** Whether a path that the filter lets pass is another spelling of one that it does not. */
  readonly otherSpellings?: { hides(paths: Paths, path: ByteString, isDirectory: boolean): boolean } | undefined;
  /** Its per-directory rules, which hold only in the directories that a transfer goes through. */
  readonly dirMerges: readonly Rule[];
  readonly insecureLinks: boolean;
  readonly ignoreNonreadable: boolean;
  /** Incoming symlinks are cut so that they cannot lead out of the module. */
  readonly confinesLinks: boolean;
  /** Has the last word on the mode of everything that is received. */
  readonly incomingChmod: ModeChange | undefined;
  /** The most jobs that one transfer may have; 0 for no limit. */
  readonly maxJobs?: number;
  /** Small files that other senders of this process have just read. */
  readonly sharedFiles?: SharedFiles | undefined;
  /** It may lie outside the module. */
  openTempDirectory?(): Directory;
}

/** How one end of a transfer interprets paths: where they start, which symlinks count, and what is out of bounds. */
export class Paths {
  /** Where relative paths start. */
  readonly home: Directory;
  /** For the destination and the paths in options, where someone else's symlink could misdirect us. */
  readonly operator: PathResolver;
  /** For sources, and the symlinks in them that options say to follow. */
  readonly source: PathResolver;
  private readonly receivedLinks = new ReceivedLinks();
  private readonly confinement: Directory | undefined;
  private readonly insecure: boolean;
  readonly ruleLimit: TextLimit;
  private knownOverlaps: Overlaps | undefined;
  private readOnlyView: Paths | undefined;

  /** `writable` is given for a read-only view of it. */
  constructor(
    readonly storage: Storage,
    private readonly settings: Settings,
    readonly module?: Module,
    private readonly writable?: Paths,
  ) {
    this.home = writable
      ? new ReadOnlyDirectory(writable.home)
      : (module?.root.openDirectory('.') ?? storage.openWorkingDirectory());
    this.ruleLimit = { ...TextLimits.rules, from0: settings.from0 };
    this.insecure = module ? module.insecureLinks : settings.insecureLinks;
    if (writable) this.confinement = writable.confinement && new ReadOnlyDirectory(writable.confinement);
    else if (!module && settings.confineRoot !== undefined) {
      const { confineRoot } = settings;
      this.confinement = explaining(
        () => new PathResolver(storage, {}).openDirectory(this.home, confineRoot),
        ({ description }) =>
          new SyncError(Exit.syntax, `--confine-root is not a directory: ${shownPath(confineRoot)}: ${description}`),
      );
    }
    const moduleRoot = this.insecure ? undefined : module?.root;
    const { receivedLinks, insecure } = this;
    // A module's filter would not know a file by its short name.
    const refusesAliases = module !== undefined;
    this.operator = new PathResolver(storage, {
      root: moduleRoot ?? this.confinement,
      checksOwners: !insecure,
      refusesAliases,
      receivedLinks,
    });
    this.source = new PathResolver(storage, { root: moduleRoot, refusesAliases });
  }

  /** The same paths, through which nothing can be written. They share the open directories, and are not to be closed. */
  get readOnly(): Paths {
    if (this.writable) return this;
    const { module } = this;
    const openTemp = module?.openTempDirectory;
    const guarded = module && {
      ...module,
      root: new ReadOnlyDirectory(module.root),
      openTempDirectory: openTemp && (() => new ReadOnlyDirectory(openTemp())),
    };
    this.readOnlyView ??= new Paths(readOnly(this.storage), this.settings, guarded, this);
    return this.readOnlyView;
  }

  get overlaps(): Overlaps {
    this.knownOverlaps ??= new Overlaps();
    return this.knownOverlaps;
  }

  /** Absolute and free of symlinks as far as it can be followed, and from there on as it is written. */
  real(path: ByteString): ByteString {
    const found = bestEffort(() => this.source.at(this.home, path || '.', (at, name) => childPath(at.path, name)));
    const [parent, name] = splitPath(path);
    return found ?? (parent === path ? path || this.home.path : childPath(this.real(parent), name));
  }

  /** For symlinks inside a destination, which may be followed only to another place inside it. */
  within(root: Directory): PathResolver {
    return new PathResolver(this.storage, {
      root: this.insecure ? undefined : root,
      receivedLinks: this.receivedLinks,
      refusesAliases: true,
    });
  }

  /** Records a symlink made at the peer's word, so that nothing is ever written through it. */
  noteReceivedLink(directory: Directory, name: ByteString): void {
    this.receivedLinks.add(directory, name);
  }

  /** In a module, `/` is the module's root and `..` stops there. Elsewhere a path is what it says. */
  anchor(path: ByteString, from: ByteString = this.home.path): ByteString {
    if (!this.module) return path;
    const start = path.startsWith('/') ? '' : this.fromRoot(from);
    return joinPath(this.module.root.path, clampPath(joinPath(start, path)));
  }

  /** Whether the module's filter puts this absolute path out of reach. */
  hides(path: ByteString, isDirectory: boolean): boolean {
    const { module } = this;
    if (!module || module.filter.isEmpty) return false;
    if (module.filter.excludes(this.fromRoot(path), isDirectory)) return true;
    return module.otherSpellings?.hides(this, path, isDirectory) ?? false;
  }

  /** The same, counting the directories on the way to it. */
  hidesRoute(path: ByteString, isDirectory: boolean): boolean {
    if (!this.module || this.module.filter.isEmpty) return false;
    const parts = partsOf(this.fromRoot(path));
    return parts.some((_, last) =>
      this.hides(joinPath(this.home.path, parts.slice(0, last + 1).join('/')), isDirectory || last < parts.length - 1),
    );
  }

  /** An absolute path as the filter rules see it: in a module, from the module's root. */
  visible(path: ByteString): ByteString {
    return `/${this.fromRoot(path)}`;
  }

  /** A path as messages show it. A daemon's client is not told where the module lies. */
  quote(path: ByteString): ByteString {
    const absolute = path.startsWith('/') ? path : joinPath(this.home.path, path);
    if (this.module) return `"/${this.fromRoot(absolute)}" (in ${this.module.name})`;
    return `"${shownPath(absolute)}"`;
  }

  /** Opens a file named in an option. */
  openFile(path: ByteString, from = this.home): File {
    const anchored = this.anchor(path, from.path);
    if (this.hidesRoute(anchored, false)) throw new StorageError('ENOENT');
    return this.operator.openFile(from, anchored, { wait: from === this.home && !this.module });
  }

  /** Undefined when there is no such file. Any other failure is fatal: going on without a rule could lose data. */
  readRuleFile(path: ByteString, from = this.home): Buffer | undefined {
    return explaining(
      () => tolerating(() => readText(this.openFile(path, from), path, this.ruleLimit), 'ENOENT', 'ENOTDIR'),
      (it) =>
        new SyncError(Exit.fileIo, `failed to open filter file ${shownPath(path)}: ${it.description} (${it.errno})`),
    );
  }

  close(): void {
    this.home.close();
    this.confinement?.close();
  }

  private fromRoot(path: ByteString): ByteString {
    const root = this.module?.root.path ?? '/';
    return partsOf(isWithin(path, root) ? path.slice(root.length) : path).join('/');
  }
}
