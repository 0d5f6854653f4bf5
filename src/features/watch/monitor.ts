import type { ByteString } from '../../engine/core/bytes.ts';
import { clock } from '../../engine/core/clock.ts';
import { pathOf } from '../../engine/core/entry.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { shownPath } from '../../engine/core/windows.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { type Batch, leaveAlone, Outdated, protect } from './batch.ts';
import { Changes } from './changes.ts';
import { Destination } from './destination.ts';
import { realPathOf, sharedFileSystemOf, statOf } from './disk.ts';
import { FarMounts } from './far-mounts.ts';
import { GitFiles } from './git-files.ts';
import { SourceGuard } from './guard.ts';
import { copiesOf, isLaterEdit, updatesBySeconds } from './later-edits.ts';
import { Mounts } from './mounts.ts';
import { NestedDestination } from './nested-destination.ts';
import { ownOutput, rulesAgainstDestination } from './own-files.ts';
import { Parts } from './parts.ts';
import { mayDelete, type PassListener } from './passes.ts';
import { Poller } from './poller.ts';
import { Removals } from './removals.ts';
import { Extent, type Scope } from './scope.ts';
import { type Findings, Survey } from './survey.ts';
import { SourceWalk } from './walk.ts';
import { Watches } from './watches.ts';
import { Writers } from './writers.ts';

const USUAL = { delaySeconds: 0.05, rescanSeconds: 3600, pollSeconds: 5 } as const;
/** How often what gives no event is looked at: mounts, the way to a source or a followed file, and git's files. */
const CHECK_MILLISECONDS = { present: 2000, absent: 500 } as const;
const NEVER = Number.POSITIVE_INFINITY;

/** Follows the sources, by events or by polling, and makes batches of their changes. */
export class Monitor implements PassListener {
  readonly writers: Writers;
  private changes = new Changes();
  private readonly walk: SourceWalk;
  private readonly mounts: Mounts;
  private readonly guard: SourceGuard;
  private destination: Destination | undefined;
  private farMounts: FarMounts | undefined;
  private readonly removals: Removals;
  private readonly watches: Watches;
  private readonly poller: Poller;
  private readonly survey: Survey;
  private readonly gitFiles: GitFiles | undefined;
  /** The transfer's, and those that keep it out of its own destination. */
  private ownRules: readonly Rule[];
  private readonly nested: NestedDestination | undefined;
  private readonly deletes: boolean;
  private isOwnOutput: ReturnType<typeof ownOutput>;
  private pollSeconds: number | undefined;
  /** By `clock`. */
  private readonly nextAt = { poll: 0, rescan: 0, look: 0 };
  private checkedAt = Date.now();
  /** How often the sources or the destination have turned out to be other directories than they were. */
  private views = 0;
  private hasFailedToList = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
  ) {
    const { route, end } = transfer;
    const { settings } = end;
    const isOwnOutput: typeof this.isOwnOutput = (stat) => this.isOwnOutput(stat);
    const warn = (text: ByteString) => this.warn(text);
    this.isOwnOutput = ownOutput(transfer);
    this.deletes = mayDelete(settings);
    this.walk = new SourceWalk(transfer);
    const { sources } = this.walk;
    this.ownRules = this.walk.rules = [...rulesAgainstDestination(transfer, sources), ...transfer.rules];
    this.nested = route.to.isOnDisk || settings.dryRun ? undefined : new NestedDestination(transfer, this.walk);
    this.mounts = new Mounts();
    this.guard = new SourceGuard(sources, settings, this.deletes, this.mounts, {
      onChange: (path) => this.noteView(path),
      warn,
    });
    if (route.to.isOnDisk) {
      const path = absolutePath(route.destination || '.');
      const find = () => (statOf(path) ? realPathOf(path) : undefined);
      this.destination = new Destination(realPathOf(path), find, this.mounts);
    }
    this.removals = new Removals(this.walk, warn, settings.watchPoll);
    this.writers = new Writers(settings, this.walk, new Parts(transfer, this.walk, warn), updatesBySeconds(transfer));
    this.gitFiles = settings.gitignore ? new GitFiles() : undefined;
    this.pollSeconds = settings.watchPoll;
    const listener = {
      pending: () => this.changes,
      lose: (base: ByteString, path: ByteString) => this.lose(base, path),
      gain: (path: ByteString) => this.removals.gain(path),
      isOwnOutput,
    };
    this.poller = new Poller(this.walk, listener);
    this.watches = new Watches(this.writers, {
      ...listener,
      isRuleFile: (name) => this.walk.ruleFiles.has(name),
      onRemoved: (file) => this.guard.noteRemoved(file),
      onEvents: () => this.wake?.(),
      onFailure: (reason) => {
        this.pollSeconds = USUAL.pollSeconds;
        this.warn(`${reason}; polling every ${USUAL.pollSeconds} s instead`);
      },
    });
    this.survey = new Survey(settings, this.walk, this.watches, this.writers, {
      isOwnOutput,
      onDirectory: (file) => this.gitFiles?.lookIn(file),
      onTree: (file, path) => this.nested?.notice(file, path),
      onPlace: (file, path) => this.guard.follow(file, path),
      onDevice: (file) => this.noteDevice(file),
    });
  }

  get isIdle(): boolean {
    return this.changes.isEmpty && this.writers.waiting.length === 0 && this.removals.dueAt === NEVER;
  }

  /** The transfer, without the sources that are away. */
  private get present(): Transfer {
    const { route } = this.transfer;
    return { ...this.transfer, route: { ...route, sources: this.guard.present(route.sources) } };
  }

  start(): void {
    if (this.pollSeconds === undefined) this.watches.listen();
  }

  /** Call after the first pass through a shared login, where a further session costs no password. */
  async followFarMounts(): Promise<void> {
    const mounts = await FarMounts.for(this.transfer);
    if (mounts?.real === undefined) return;
    [this.farMounts, this.destination] = [mounts, new Destination(mounts.real, () => mounts.real, mounts)];
    this.destination.check();
  }

  readonly rescan = (): void => {
    this.nextAt.rescan = 0;
    this.wake?.();
  };

  /** Waits until changes have gathered, or at most until `deadline`, and never while either end is away. */
  async take(deadline = NEVER): Promise<Changes> {
    const { watchDelay = USUAL.delaySeconds, watchRescan = USUAL.rescanSeconds } = this.transfer.end.settings;
    const { nextAt, writers, removals } = this;
    for (;;) {
      this.transfer.signal.throwIfAborted();
      if (this.destination?.unmounted.length) await this.farMounts?.refresh();
      if (!this.checkViews()) {
        await this.sleep(CHECK_MILLISECONDS.absent);
        continue;
      }
      if (clock() >= nextAt.rescan) {
        [nextAt.poll, nextAt.rescan] = [0, clock() + (watchRescan * 1000 || NEVER)];
        this.changes.touch('', Extent.tree);
        this.changes.hurry();
      }
      const looks = clock() >= nextAt.look;
      if (looks) {
        nextAt.look = clock() + CHECK_MILLISECONDS.present;
        this.isOwnOutput = ownOutput(this.transfer);
        this.watches.lookAtFollowed();
      }
      writers.release(this.changes, looks);
      if (this.changes.isEmpty || this.changes.scope.isWhole) await this.renewGitRules(this.changes);
      if (this.pollSeconds !== undefined && clock() >= nextAt.poll) {
        await this.poller.poll();
        nextAt.poll = clock() + this.pollSeconds * 1000;
      }
      const { changes } = this;
      const dueAt = Math.min(changes.dueAt(watchDelay * 1000), removals.dueAt, deadline);
      if (clock() >= dueAt) {
        removals.release(changes);
        this.changes = new Changes();
        return changes;
      }
      const pollAt = this.pollSeconds === undefined ? NEVER : nextAt.poll;
      await this.sleep(Math.min(dueAt, pollAt, writers.dueAt, nextAt.rescan, nextAt.look) - clock(), true);
    }
  }

  putBack(changes: Changes): void {
    this.changes.addAll(changes);
  }

  /** Undefined if the changes come to nothing. `dryRun` gives what a batch would delete. */
  async prepare(
    changes: Changes,
    dryRun: (batch: Batch) => Promise<ByteString[] | undefined>,
  ): Promise<Batch | undefined> {
    if (!this.checkViews()) throw new Outdated();
    const { walk, views, destination } = this;
    if (this.deletes) changes.scope.addAll(changes.shrunk);
    this.addTops(changes.scope);
    this.writers.forgetGone();
    let findings = await this.survey.run(changes);
    while ((await this.leaveOutDestination()) || (await this.renewGitRules(changes)))
      findings = await this.survey.run(changes);
    if (!findings.isWorthSending) return undefined;
    if (this.farMounts) await this.farMounts.refresh().then(() => this.verify(views, undefined));
    const bare = destination?.unmounted.map((point) => point.slice(destination.real.length).replace(/^\//, '')) ?? [];
    const edited = await this.findEdited(findings);
    const rules = [...[...this.writers.waiting, ...bare, ...edited].map(leaveAlone), ...walk.rules];
    const verify = (directory?: ByteString) => this.verify(views, undefined, directory);
    const batch = { ...findings, transfer: this.present, rules, verify };
    const sparing = (paths: ByteString[]) => ({ ...batch, rules: [...paths.flatMap(protect), ...rules] });
    const kept = await this.guard.keptFrom(changes.scope, (scope) => dryRun({ ...batch, scope: this.addTops(scope) }));
    await this.removals.weigh(() => dryRun(sparing(kept)));
    const postponed = this.removals.postpone(changes.scope);
    return { ...sparing([...kept, ...postponed]), verify: (directory) => this.verify(views, postponed, directory) };
  }

  onStale(path: ByteString): void {
    this.changes.touch(path, Extent.tree);
  }

  warn(text: ByteString): void {
    this.emit({ type: 'problem', severity: 'warning', side: 'sender', message: `--watch: ${text}` });
  }

  /** Ends early at a signal and, if it is `light`, at the first change. */
  sleep(milliseconds: number, light = false): Promise<void> {
    const { signal } = this.transfer;
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        signal.removeEventListener('abort', wake);
        this.wake = undefined;
        resolve();
      };
      const timer = setTimeout(wake, signal.aborted ? 0 : Math.max(0, Math.ceil(milliseconds)));
      signal.addEventListener('abort', wake);
      if (light) this.wake = wake;
    });
  }

  async close(): Promise<void> {
    this.watches.close();
    this.mounts.close();
    await this.farMounts?.close();
  }

  /** The files whose copies -u must spare, though rsync would not. Forgets the parts that others have replaced. */
  private async findEdited({ files, afterParts }: Findings): Promise<ByteString[]> {
    const { transfer } = this;
    const { parts } = this.writers;
    const isCoarse = updatesBySeconds(transfer);
    // A destination may take files and show none, and that must not hold them up.
    const copies = await copiesOf(transfer, [...(isCoarse ? files : afterParts).keys()]).catch(() => {
      transfer.signal.throwIfAborted();
      if (isCoarse && !this.hasFailedToList)
        this.warn('the destination cannot be listed, so -u compares whole seconds');
      this.hasFailedToList = true;
      return [];
    });
    for (const copy of copies) {
      const path = pathOf(copy);
      if (!parts.mayBe(path, copy.mtime * 1000) && afterParts.delete(path)) parts.delete(path);
    }
    return isCoarse ? copies.filter((copy) => isLaterEdit(copy, files.get(pathOf(copy)))).map(pathOf) : [];
  }

  private lose(base: ByteString, path: ByteString): Changes {
    // What a drop folder loses is of no concern to its destination.
    if (this.transfer.end.settings.removeSourceFiles) return new Changes();
    return this.deletes ? this.removals.lose(base, path) : this.changes;
  }

  /** A receiver learns of its file system, and of the top's rule files, as it deletes there. */
  private addTops(scope: Scope): Scope {
    if (this.deletes && (this.transfer.end.settings.oneFileSystem || this.walk.ruleFiles.size > 0))
      for (const { parts } of this.walk.sources) scope.add(parts.join('/'), Extent.listing);
    return scope;
  }

  /** Whether there is something to send from, and somewhere to send it. */
  private checkViews(): boolean {
    const { destination, guard } = this;
    this.mounts.refresh();
    const wereBare = destination?.unmounted;
    if (destination?.check()) {
      this.noteView('');
      guard.reconsider();
      for (const point of destination.unmounted.filter((each) => !wereBare?.includes(each)))
        this.warn(
          `"${shownPath(point)}" is not mounted; nothing is written there until it is, or the watch is restarted`,
        );
    }
    guard.check();
    const isReady = !destination?.isAway && guard.present(this.walk.sources).length > 0;
    if (isReady) this.checkedAt = Date.now();
    return isReady;
  }

  private noteView(path: ByteString): void {
    this.views++;
    this.changes.doubt(path, Extent.tree, this.checkedAt);
  }

  /** See `Batch.verify`. */
  private verify(views: number, postponed: readonly ByteString[] | undefined, directory?: ByteString): void {
    if (this.mounts.refresh() || directory === undefined || this.guard.isPlace(directory)) this.checkViews();
    if (views !== this.views) throw new Outdated();
    if (!this.deletes || !postponed || directory === undefined) return;
    this.watches.read();
    this.poller.lookForLosses(directory);
    if (this.removals.isEmptying(directory, postponed)) throw new Outdated();
  }

  private noteDevice(path: ByteString): void {
    const shared = this.pollSeconds === undefined && sharedFileSystemOf(path);
    if (shared) this.warn(`"${path}" is on ${shared}, where only --watch-poll sees what other machines change`);
  }

  /** Says whether it has been found in a source just now. */
  private async leaveOutDestination(): Promise<boolean> {
    const rules = (await this.nested?.find((text) => this.warn(text))) ?? [];
    if (rules.length === 0) return false;
    [this.ownRules, this.walk.rules] = [rules.concat(this.ownRules), rules.concat(this.walk.rules)];
    this.changes.touch('', Extent.tree);
    return true;
  }

  /** Says whether the rules are other than they were. All must then be scanned again. */
  private async renewGitRules(changes: Changes): Promise<boolean> {
    const { gitFiles, walk } = this;
    if (!gitFiles?.areChanged) return false;
    const { gitignoreRulesFor } = await import('../gitignore/gitignore.ts');
    const before = JSON.stringify(walk.rules);
    try {
      gitFiles.accept();
      const transfer = { ...this.present, rules: this.ownRules };
      walk.rules = await gitignoreRulesFor(transfer, this.emit, gitFiles.noteRead);
    } catch (failure) {
      gitFiles.reject();
      throw failure;
    }
    if (JSON.stringify(walk.rules) === before) return false;
    changes.touch('', Extent.tree);
    return true;
  }
}
