import type { ByteString } from '../../core/bytes.ts';
import { Change } from '../../core/changes.ts';
import { pathOf, Role } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import { bestEffort, failedWith } from '../../storage/error.ts';
import { lookAt } from '../../storage/io.ts';
import { decide, type Existing, finalMode } from './decide/decide.ts';
import type { Destination } from './destination.ts';
import type { Item, PendingDirectory } from './item.ts';
import type { RequestTracker } from './request-tracker.ts';

type Parts = Pick<
  Destination,
  'context' | 'tree' | 'inspector' | 'alternates' | 'replacer' | 'attributes' | 'names' | 'lookAlikes'
>;

const OWNER_ALL = 0o700;

/** Brings each directory into being, ready to be written in. `PendingDirectories` finishes it later. */
export class DirectoryPlanner {
  constructor(
    private readonly parts: Parts,
    private readonly requests: RequestTracker,
  ) {}

  /** Gives `directory` its state. `sweep` deletes its extra files, and runs only for one that was already there. */
  async plan(item: Item, directory: PendingDirectory, sweep: () => Promise<void> | undefined): Promise<void> {
    const { tree, names } = this.parts;
    const { job, entry } = item;
    const isTop = item.name === '.';
    const turn = names.awaitTurn(job, directory.path);
    if (turn) await turn;
    const state = entry.role & Role.madeAhead ? 'fresh' : await this.establish(item, directory.path);
    if (!isTop || state === 'skipped') directory.state = state;
    if (state === 'skipped') return;

    const changes =
      state === 'existing' ? this.parts.inspector.changes(item, item.existing, false) : await this.changesOfNew(item);
    if (!job.isDryRun) {
      try {
        const work = this.open(item, directory, state === 'existing' ? item.existing : await tree.look(item));
        if (work) await work;
      } catch (error) {
        job.fail(`recv_generator: failed to stat ${tree.quoteItem(item)}`, error);
      }
    }
    await names.check(job, { path: directory.path, state: directory.state, entry }, item.list);
    if (state === 'existing') await sweep();
    this.requests.announce(item, changes);
  }

  private async establish(item: Item, path: ByteString): Promise<PendingDirectory['state']> {
    const { inspector, tree, replacer, names, lookAlikes } = this.parts;
    if (names.refuses(item.parent, item.name) || !inspector.accept(item, await inspector.look(item))) return 'skipped';
    const { existing, entry, job, parent } = item;
    if (item.name === '.' && !existing) return parent.state;
    const action = decide(entry, existing, job);
    if (action === 'keep') return existing && (await lookAlikes?.bars(item, path, existing)) ? 'skipped' : 'existing';
    if (typeof action === 'object') {
      if (action.skip) job.notice(action.skip, pathOf(entry), action.skip === 'skipped-new' ? 'directory' : undefined);
      return 'skipped';
    }
    if (existing && !(await replacer.makeWay(item, existing))) return 'skipped';
    if (job.isDryRun) return 'imagined';
    try {
      await tree.prepare(parent.path);
      await job.io.makeDirectory(tree.directory(parent.path), item.name, entry.mode & 0o777);
      return 'fresh';
    } catch (error) {
      // Another shard may have made it meanwhile.
      const made =
        failedWith(error, 'EEXIST') && bestEffort(() => lookAt(tree.directory(parent.path), item.name, tree.xattrs));
      if (made && isDirectory(made.mode)) {
        item.existing = made;
        return 'existing';
      }
      job.fail(`recv_generator: mkdir ${tree.quoteItem(item)} failed`, error);
      job.warn('*** Skipping any contents from this failed directory ***');
      return 'skipped';
    }
  }

  /** A new directory that an alternate has too is reported by how it differs from that one. */
  private async changesOfNew(item: Item): Promise<number> {
    const alternate = await this.parts.alternates.firstOfKind(item);
    return Change.local | this.parts.inspector.changes(item, alternate?.stat, false) | (alternate ? Change.matched : 0);
  }

  /** Sets all but the time, keeping the directory writable for now if we are not root. */
  private open(item: Item, directory: PendingDirectory, current: Existing | undefined): Promise<void> | undefined {
    const { context, attributes } = this.parts;
    if (!current) return undefined;
    const isNewTop = item.name === '.' && !item.existing;
    const asCreated = isNewTop ? current.mode & (item.entry.mode | ~0o777) : current.mode;
    const mode = finalMode(item.entry, item.existing, context.settings) ?? asCreated;
    const target = attributes.targetOf(item);
    const { uid } = context.identity;
    let workingMode = uid === 0 ? mode : mode | OWNER_ALL;
    // Another's drop directory needs no change. Only trying tells whose it is: a mount may show us under another id.
    const mayBeRefused = workingMode !== mode && current.uid !== uid;
    if (mayBeRefused && !bestEffort(() => target.inode().setMode(current.mode) ?? true)) workingMode = mode;
    directory.item = item;
    directory.closingMode = workingMode === mode ? undefined : mode;
    return attributes.applyAccess(item, target, current, workingMode);
  }
}
