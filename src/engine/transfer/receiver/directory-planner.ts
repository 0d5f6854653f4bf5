import { Change } from '../../core/changes.ts';
import { pathOf, Role } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import { joinPath } from '../../core/path.ts';
import { failedWith, tolerating } from '../../storage/error.ts';
import { decide, type Existing, finalMode } from './decide/decide.ts';
import type { Destination } from './destination.ts';
import type { Item, PendingDirectory } from './item.ts';
import type { PendingDirectories } from './pending-directories.ts';
import type { RequestTracker } from './request-tracker.ts';

type Parts = Pick<Destination, 'context' | 'tree' | 'inspector' | 'alternates' | 'replacer' | 'attributes'>;

const OWNER_ALL = 0o700;

/** Brings each directory into being, ready to be written in. `PendingDirectories` finishes it later. */
export class DirectoryPlanner {
  /** Found to be there, but made by this run under another spelling: nothing in them is extra. */
  private readonly twins = new WeakSet<PendingDirectory>();

  constructor(
    private readonly parts: Parts,
    private readonly requests: RequestTracker,
    private readonly directories: PendingDirectories,
  ) {}

  /** `sweep` deletes the directory's extra files; it runs only for one that was already there. */
  async plan(item: Item, sweep: (directory: PendingDirectory) => Promise<void>): Promise<PendingDirectory> {
    const { context, tree } = this.parts;
    const isTop = item.name === '.';
    const path = isTop ? '' : joinPath(item.parent.path, item.name);
    if (item.entry.role & Role.implied && !context.settings.impliedDirs) {
      return isTop ? this.directories.top : this.directories.imply(path);
    }
    const state = await this.establish(item);
    const directory = isTop ? this.directories.top : this.directories.add(path, item.parent, state);
    if (state === 'skipped') {
      directory.state = state;
      return directory;
    }

    const changes = this.changesOf(item, state);
    if (!context.settings.dryRun) {
      try {
        this.open(item, directory, state === 'existing' ? item.existing : tree.look(item));
      } catch (error) {
        context.fail(`recv_generator: failed to stat ${tree.quoteItem(item)}`, error);
      }
    }
    if (state === 'existing') {
      if (!isTop && (item.parent.state === 'fresh' || this.twins.has(item.parent))) this.twins.add(directory);
      else await sweep(directory);
    }
    this.requests.announce(item, changes);
    return directory;
  }

  private async establish(item: Item): Promise<PendingDirectory['state']> {
    const { parts } = this;
    const { context, tree } = parts;
    if (!parts.inspector.survey(item)) return 'skipped';
    const { existing, entry } = item;
    if (item.name === '.' && !existing) return this.directories.top.state;
    const action = decide(entry, existing, context);
    if (action === 'keep') return 'existing';
    if (typeof action === 'object') {
      if (action.skip)
        context.notice(action.skip, pathOf(entry), action.skip === 'skipped-new' ? 'directory' : undefined);
      return 'skipped';
    }
    if (existing && !(await parts.replacer.makeWay(item, existing))) return 'skipped';
    if (context.settings.dryRun) return 'imagined';
    try {
      tree.directory(item.parent.path).makeDirectory(item.name, entry.mode & 0o777);
      return 'fresh';
    } catch (error) {
      // On a disk that folds case, an earlier directory of this run can have the name in another spelling.
      const twin = failedWith(error, 'EEXIST') && tolerating(() => tree.directory(item.parent.path).stat(item.name));
      if (twin && isDirectory(twin.mode)) {
        item.existing = twin;
        return 'existing';
      }
      context.fail(`recv_generator: mkdir ${tree.quoteItem(item)} failed`, error);
      context.warn('*** Skipping any contents from this failed directory ***');
      return 'skipped';
    }
  }

  /** A new directory that an alternate has too is reported by how it differs from that one. */
  private changesOf(item: Item, state: PendingDirectory['state']): number {
    if (state === 'existing') return this.parts.inspector.changes(item, this.parts.inspector.current(item), false);
    const alternate = this.parts.alternates.firstOfKind(item);
    return Change.local | this.parts.inspector.changes(item, alternate, false) | (alternate ? Change.matched : 0);
  }

  /** Sets all but the time, keeping the directory writable for now if we are not root. */
  private open(item: Item, directory: PendingDirectory, current: Existing | undefined): void {
    const { context, tree, attributes } = this.parts;
    if (!current) return;
    const isNewTop = item.name === '.' && !item.existing;
    const asCreated = isNewTop ? current.mode & (item.entry.mode | ~0o777) : current.mode;
    const mode = finalMode(item.entry, item.existing, context.settings) ?? asCreated;
    const subject = { inode: tree.inode(item), shown: () => tree.quoteItem(item) };
    const { uid } = context.identity;
    let workingMode = uid === 0 ? mode : mode | OWNER_ALL;
    // Another's drop directory needs no change. Only trying tells whose it is: a mount may show us under another id.
    const mayBeRefused = workingMode !== mode && current.uid !== uid;
    if (mayBeRefused && !tolerating(() => subject.inode.setMode(current.mode) ?? true)) workingMode = mode;
    attributes.applyAccess(item.entry, subject, current, workingMode);
    directory.item = item;
    directory.closingMode = workingMode === mode ? undefined : mode;
  }
}
