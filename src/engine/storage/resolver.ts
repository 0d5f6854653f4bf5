import type { ByteString } from '../core/bytes.ts';
import { closing } from '../core/closing.ts';
import { isSymlink } from '../core/mode.ts';
import { isWithin, joinPath, partsOf, splitPath } from '../core/path.ts';
import { failedWith, StorageError, tolerating, UNSTORABLE } from './error.ts';
import type { ReceivedLinks } from './received-links.ts';
import type { Directory, File, Location, OpenOptions, Storage } from './storage.ts';

const MAX_SYMLINKS = 40;
/** Told from a permission that is missing, behind which there may well be a file. */
const OUTSIDE_ROOT = new StorageError('EACCES');

/** Runs `follow`, giving undefined if its path leads to nothing: it dangles, loops or leaves the root. */
export function ifItLeadsAnywhere<T>(follow: () => T): T | undefined {
  try {
    return follow();
  } catch (error) {
    if (error === OUTSIDE_ROOT || failedWith(error, 'ENOENT', 'ENOTDIR', 'ELOOP', ...UNSTORABLE)) return undefined;
    throw error;
  }
}

export interface PathPolicy {
  /** Follow a symlink only if root or this user owns it. */
  readonly checksOwners?: boolean;
  /** These are never followed. */
  readonly receivedLinks?: ReceivedLinks;
  /** Every result must lie within this directory. */
  readonly root?: Directory | undefined;
  /** A short name, as Windows has them, does not lead to its file. */
  readonly refusesAliases?: boolean;
}

export type { Location };

/**
 * Turns paths into handles one component at a time, so that each symlink is seen and judged before it is followed
 * and none can be swapped in afterwards. An untrusted symlink fails with ELOOP, a way out of the root with EACCES.
 */
export class PathResolver {
  constructor(
    private readonly storage: Storage,
    private readonly policy: PathPolicy,
  ) {}

  /** `create` is called for each component that is missing, with its parent. */
  openDirectory(from: Directory, path: ByteString, create?: (parent: Directory, name: ByteString) => void): Directory {
    return this.walk(from, `${path === '' ? '.' : path}/.`, true, create).directory;
  }

  /** The last component need not exist. With `followLast` it is not a symlink. */
  locate(from: Directory, path: ByteString, followLast: boolean): Location {
    return this.walk(from, path, followLast);
  }

  /** Runs `use` on what `path` leads to. */
  at<T>(from: Directory, path: ByteString, use: (directory: Directory, name: ByteString) => T): T {
    const { directory, name } = this.locate(from, path, true);
    return closing(directory, () => use(directory, name));
  }

  /** Runs `use` on a directory. Undefined if there is none at `path`, or if it is closed to this user. */
  ifOpen<T>(from: Directory, path: ByteString, use: (directory: Directory) => T): T | undefined {
    return ifItLeadsAnywhere(() => tolerating(() => this.at(from, joinPath(path, '.'), use), 'EACCES'));
  }

  openFile(from: Directory, path: ByteString, options?: OpenOptions): File {
    return this.at(from, path, (directory, name) =>
      directory.openFile(name, { ...options, follow: this.isDescriptorLink(directory) }),
    );
  }

  private walk(
    from: Directory,
    path: ByteString,
    followLast: boolean,
    create?: (parent: Directory, name: ByteString) => void,
  ): Location {
    const steps: ByteString[] = [];
    /** Queues a route's steps, and opens the directory that an absolute one starts at. */
    const begin = (route: ByteString) => {
      const { root } = this.policy;
      // Starting at the root's own handle needs no permission on what lies above it.
      const viaRoot = root && isWithin(route, root.path) ? root : undefined;
      const rest = route.slice(viaRoot?.path.length ?? 0);
      steps.unshift(...partsOf(rest), ...(/(^|\/)\.{0,2}$/.test(rest) ? ['.'] : []));
      return route.startsWith('/') ? (viaRoot?.openDirectory('.') ?? this.storage.openRoot()) : undefined;
    };
    let directory = begin(path) ?? from.openDirectory('.');
    const moveTo = (next: Directory) => {
      directory.close();
      directory = next;
    };
    const take = (route: ByteString) => {
      const start = begin(route);
      if (start) moveTo(start);
    };

    try {
      for (let links = 0; links <= MAX_SYMLINKS; ) {
        const name = this.listedName(directory, steps.shift() ?? '.');
        const isLast = steps.length === 0;
        if (name === '..') {
          // Under a root, the way up is the way we came: the kernel's `..` moves if the directory is renamed.
          if (this.policy.root) take(splitPath(directory.path)[0]);
          else moveTo(directory.openDirectory('..'));
          continue;
        }
        const target = name === '.' || (isLast && !followLast) ? undefined : this.linkAt(directory, name, isLast);
        if (target !== undefined) {
          links++;
          take(target);
        } else if (isLast) {
          this.checkWithinRoot(joinPath(directory.path, name));
          return { directory, name };
        } else if (name !== '.') {
          moveTo(this.descend(directory, name, create));
        }
      }
      throw new StorageError('ELOOP');
    } catch (error) {
      directory.close();
      throw error;
    }
  }

  private listedName(directory: Directory, step: ByteString): ByteString {
    return this.policy.refusesAliases ? step : (this.storage.limits?.longNameOf(directory.path, step) ?? step);
  }

  private descend(parent: Directory, name: ByteString, create?: (parent: Directory, name: ByteString) => void) {
    try {
      return parent.openDirectory(name);
    } catch (error) {
      if (!create || !failedWith(error, 'ENOENT')) throw error;
      this.checkWithinRoot(parent.path);
      create(parent, name);
      return parent.openDirectory(name);
    }
  }

  /** The target of `name`, if it is a symlink that we are to follow ourselves. */
  private linkAt(directory: Directory, name: ByteString, isLast: boolean): ByteString | undefined {
    const stat = directory.stat(name);
    if (!stat || !isSymlink(stat.mode) || (isLast && this.isDescriptorLink(directory))) return undefined;
    const { checksOwners, receivedLinks } = this.policy;
    const isForeign = checksOwners && stat.uid !== 0 && stat.uid !== this.storage.identity().uid;
    if (isForeign || receivedLinks?.has(directory, name)) throw new StorageError('ELOOP');
    return directory.readLink(name);
  }

  /** /dev/stdin and a shell's `<(...)` end in one of these, whose target is no path. */
  private isDescriptorLink(directory: Directory): boolean {
    return !this.policy.root && directory.path === `/proc/${process.pid}/fd`;
  }

  private checkWithinRoot(path: ByteString): void {
    if (this.policy.root && !isWithin(path, this.policy.root.path)) throw OUTSIDE_ROOT;
  }
}
