import { Change } from '../../core/changes.ts';
import { pathOf, Role } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import { joinPath } from '../../core/path.ts';
import { failedWith, tolerating } from '../../storage/error.ts';
import { decide, type Existing, finalMode } from './decide/decide.ts';
import type { Destination } from './destination.ts';
import type { Folder, Item } from './item.ts';
import type { Folders } from './pending-directories.ts';
import type { Ledger } from './request-tracker.ts';

const OWNER_ALL = 0o700;

/** Brings each directory into being, ready to be written in. `Folders` finishes it later. */
export class DirectoryPlanner {
  /** Found to be there, but made by this run under another spelling: nothing in them is extra. */
  private readonly twins = new WeakSet<Folder>();

  constructor(
    private readonly destination: Destination,
    private readonly ledger: Ledger,
    private readonly folders: Folders,
  ) {}

  /** `sweep` deletes the directory's extra files; it runs only for one that was already there. */
  async plan(item: Item, sweep: (folder: Folder) => Promise<void>): Promise<Folder> {
    const { context, tree } = this.destination;
    const isTop = item.name === '.';
    const path = isTop ? '' : joinPath(item.folder.path, item.name);
    if (item.entry.role & Role.implied && !context.settings.impliedDirs) {
      return isTop ? this.folders.top : this.folders.imply(path);
    }
    const state = await this.establish(item);
    const folder = isTop ? this.folders.top : this.folders.add(path, item.folder, state);
    if (state === 'skipped') {
      folder.state = state;
      return folder;
    }

    const changes = this.changesOf(item, state);
    if (!context.settings.dryRun) {
      try {
        this.open(item, folder, state === 'existing' ? item.existing : tree.look(item));
      } catch (error) {
        context.fail(`recv_generator: failed to stat ${tree.quoteItem(item)}`, error);
      }
    }
    if (state === 'existing') {
      if (!isTop && (item.folder.state === 'fresh' || this.twins.has(item.folder))) this.twins.add(folder);
      else await sweep(folder);
    }
    this.ledger.announce(item, changes);
    return folder;
  }

  private async establish(item: Item): Promise<Folder['state']> {
    const { destination } = this;
    const { context, tree } = destination;
    if (!destination.survey(item)) return 'skipped';
    const { existing, entry } = item;
    if (item.name === '.' && !existing) return this.folders.top.state;
    const action = decide(entry, existing, context);
    if (action === 'keep') return 'existing';
    if (typeof action === 'object') {
      if (action.skip)
        context.notice(action.skip, pathOf(entry), action.skip === 'skipped-new' ? 'directory' : undefined);
      return 'skipped';
    }
    if (existing && !(await destination.makeWay(item, existing))) return 'skipped';
    if (context.settings.dryRun) return 'imagined';
    try {
      tree.directory(item.folder.path).makeDirectory(item.name, entry.mode & 0o777);
      return 'fresh';
    } catch (error) {
      // On a disk that folds case, an earlier directory of this run can have the name in another spelling.
      const twin = failedWith(error, 'EEXIST') && tolerating(() => tree.directory(item.folder.path).stat(item.name));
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
  private changesOf(item: Item, state: Folder['state']): number {
    const { ledger } = this;
    if (state === 'existing') return ledger.compare(item, ledger.current(item), false);
    const counterpart = this.destination.alternates.firstOfKind(item);
    return Change.local | ledger.compare(item, counterpart, false) | (counterpart ? Change.matched : 0);
  }

  /** Sets all but the time, keeping the directory writable for now if we are not root. */
  private open(item: Item, folder: Folder, current: Existing | undefined): void {
    const { context, tree, attributes } = this.destination;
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
    folder.item = item;
    folder.closingMode = workingMode === mode ? undefined : mode;
  }
}
