import type { ByteString } from '../../core/bytes.ts';
import type { Entry } from '../../core/entry.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import { failedWith, tolerating } from '../../storage/error.ts';
import type { Context } from '../context.ts';
import type { Jobs } from '../jobs.ts';
import type { Destination } from './destination.ts';
import { PendingDirectory } from './item.ts';

/** Where calls do not wait, one job finishes this many. */
const BATCH = 8;

/**
 * The directories that entries may still land in. Writing in a directory changes its time, so each is finished only
 * when the last hold on it is released, after everything below it.
 */
export class PendingDirectories {
  readonly top: PendingDirectory;
  private readonly open = new Map<ByteString, PendingDirectory>();
  /** Those that nothing more can land in, each after all that is below it. */
  private readonly due: PendingDirectory[] = [];

  /** With `postponing`, nothing is finished before `finishAll`: files are still to be deleted or renamed. */
  constructor(
    private readonly parts: Pick<Destination, 'context' | 'root' | 'tree' | 'attributes' | 'deleter' | 'names'>,
    private readonly jobs: Jobs,
    private readonly postponing: boolean,
  ) {
    const { directory, created } = parts.root;
    this.top = this.add('', undefined, !directory ? 'imagined' : created ? 'fresh' : 'existing');
  }

  /** The new directory starts with one hold. */
  add(path: ByteString, parent: PendingDirectory | undefined, state: PendingDirectory['state']): PendingDirectory {
    const directory = new PendingDirectory(path, parent, state);
    if (parent) parent.holds++;
    this.open.set(path, directory);
    return directory;
  }

  /** Holds a directory that needs nothing itself for its subdirectories. False if its parent's fate is not yet known. */
  passThrough({ parent: parentPath, name }: Entry, subdirectories: number): boolean {
    const parent = this.find(parentPath);
    if (parent?.state !== 'existing' || parent.ready || this.parts.names.isShared(joinPath(parentPath, name)))
      return false;
    if (subdirectories > 0) this.add(joinPath(parentPath, name), parent, 'existing').holds = subdirectories;
    this.release(parent);
    return true;
  }

  find(path: ByteString): PendingDirectory | undefined {
    return this.open.get(path);
  }

  /**
   * For a directory that the sender never listed, and under --no-implied-dirs: takes whatever directory is there, even
   * through a symlink, or makes a plain one.
   */
  async imply(path: ByteString): Promise<PendingDirectory> {
    const [parentPath, name] = splitPath(path);
    const parent = this.find(parentPath) ?? (await this.imply(parentPath));
    parent.holds++;
    await parent.ready;
    const { tree, names } = this.parts;
    await names.awaitTurn(this.jobs.context, path);
    const isSkipped = parent.state === 'skipped' || names.refuses(parent, name);
    if (!isSkipped) tree.accept(path);
    const directory = this.add(path, parent, isSkipped ? 'skipped' : await this.findOrMake(parent, name));
    parent.holds--;
    await names.check(this.jobs.context, directory);
    return directory;
  }

  release(first: PendingDirectory): void {
    for (let each: PendingDirectory | undefined = first; each && --each.holds === 0; each = each.parent) {
      this.open.delete(each.path);
      if (each.item) this.due.push(each);
      else this.parts.deleter.forgetRules(each.path);
    }
  }

  /** Gives a promise only if there are enough that are due. */
  finishSome(): Promise<void> | undefined {
    const batch = this.parts.context.io.isWaiting ? 1 : BATCH;
    return this.postponing || this.due.length < batch ? undefined : this.finishDue();
  }

  finishAll(): Promise<void> {
    for (const directory of [...this.open.values()].reverse()) this.due.push(directory);
    this.open.clear();
    return this.finishDue();
  }

  private async finishDue(): Promise<void> {
    const due = this.due.splice(0);
    for (let done = 0; done < due.length; ) {
      const some = due.slice(done, done + (this.parts.context.io.isWaiting ? 1 : BATCH));
      done += some.length;
      await this.jobs.start(async (job) => {
        if (job.pace.due) await job.pace.rest();
        for (const directory of some) await this.finish(job, directory);
      });
    }
  }

  private async findOrMake(parent: PendingDirectory, name: ByteString): Promise<PendingDirectory['state']> {
    const { tree } = this.parts;
    const { context } = this.jobs;
    const path = joinPath(parent.path, name);
    try {
      await tree.prepare(path);
      if (parent.state !== 'imagined' && tolerating(() => tree.directory(path), 'ENOENT')) return 'existing';
      if (context.settings.existing) return 'skipped';
      if (context.isDryRun) return 'imagined';
      await context.io.makeDirectory(tree.directory(parent.path), name, 0o777);
      return 'fresh';
    } catch (error) {
      context.fail(`recv_generator: mkdir ${tree.quote(path)} failed`, error);
      return 'skipped';
    }
  }

  private async finish(job: Context, { path, item, state, closingMode }: PendingDirectory): Promise<void> {
    const { tree, attributes, deleter } = this.parts;
    deleter.forgetRules(path);
    if (!item) return;
    item.job = job;
    try {
      const target = attributes.targetOf(item);
      await attributes.applyTimes(item, target, state === 'fresh' ? undefined : await tree.look(item, false));
      if (closingMode === undefined) return;
      // What is below it must be finished while it can still be entered.
      await job.turn.reached();
      await attributes.applyMode(item, target, closingMode);
    } catch (error) {
      if (!failedWith(error, 'ENOENT')) job.fail(`failed to set times on ${tree.quoteItem(item)}`, error);
    }
  }
}
