import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Actions } from '../actions.ts';
import { hostFileText, remoteError } from '../host-files.ts';
import { isPreparing } from '../language/model.ts';
import type { SourceGroup } from '../selection.ts';
import type { SourceList } from '../source-list.ts';
import { HostData } from './host-data.ts';
import { InstallLock } from './lock.ts';
import type { RolloutOrder } from './order.ts';
import { type HostRelease, ReleaseRecord } from './record.ts';

/** The directory that a link of a release leads to, as a word of a script. */
const wordFor = (link: ByteString) => (link.startsWith('/') ? '' : '"$lock/"') + shellQuote(link);

/**
 * An atomic install on one host, where `DEST` is a symlink to `DEST.release-ID`. Its rules:
 * - Only the run that has the lock changes anything, and it acts on what it has read since it took the lock.
 * - A release is staged under a name that no other run is using, and files in it are replaced by rename.
 * - A step is recorded before it is taken, so a run may be killed anywhere. The symlinks outrank the record.
 * - On the way back, only the switch itself must succeed.
 */
export class AtomicInstall {
  readonly lock = new InstallLock(this.actions, this.group.directory, this.order.runId);
  readonly data = new HostData(this.actions, this.group, this.sources, `${this.lock.suffix}.staged`);
  /** The release that this run has staged, until it goes live. */
  staged: Pick<HostRelease, 'id' | 'link' | 'prepared'> | undefined;
  private hasGoneBack = false;

  private constructor(
    readonly actions: Actions,
    readonly group: SourceGroup,
    public record: ReleaseRecord,
    private readonly order: RolloutOrder,
    private readonly sources: SourceList | undefined,
  ) {
    order.notice(record.stored);
  }

  /** Only reads. A rollback has no `sources`. */
  static async open(actions: Actions, group: SourceGroup, order: RolloutOrder, sources?: SourceList) {
    return new AtomicInstall(actions, group, await ReleaseRecord.read(actions, group.directory), order, sources);
  }

  /** The live release's commands or checks have failed, or were cut off. */
  get isUnfinished(): boolean {
    return this.record.live?.health === 'pending' || this.record.live?.health === 'failed';
  }

  /** What is about to be tried has failed here before. */
  get isRetry(): boolean {
    return this.staged ? this.record.stored.rejected.includes(this.staged.id) : this.isUnfinished;
  }

  pathOf({ link }: Pick<HostRelease, 'link'>): ByteString {
    return link.startsWith('/') ? link : joinPath(splitPath(this.group.directory)[0], link);
  }

  /** Takes the lock, clears what a killed run has left, and notes a new `keep`. */
  async take(keep: number | undefined): Promise<void> {
    if (this.actions.isDryRun) return;
    await this.takeLock();
    const { record } = this;
    const { stored, leftovers, movedAside } = record;
    const steps = leftovers.map((link) => `discard ${wordFor(link)}`);
    if (movedAside) steps.unshift(`point ${shellQuote(movedAside.link)} "$live"`);
    record.live ??= movedAside;
    const isPruned = record.live && (record.isAhead || record.isNewKeep(keep));
    stored.keep = keep ?? stored.keep;
    if (isPruned) await this.prune(steps, false);
    else if (steps.length > 0) await this.lock.execute(steps);
    record.forget(leftovers);
  }

  /** Gives the directory of a new release, which holds what the live one does. */
  async stage(id: string): Promise<ByteString> {
    const staged = { id, link: this.record.reserve(id) };
    const fill = `test ! -d "$live" || ${isPreparing(this.group.entry) ? 'copy' : 'clone'} "$live" ${wordFor(staged.link)}`;
    this.staged = staged;
    this.record.stored.last = { id, run: this.order.runId };
    await this.lock.execute([this.save(), ...this.data.stagingSteps, fill]);
    return this.pathOf(staged);
  }

  /** Links the shared paths into the staged release ahead of the switch, for the commands that run in it. */
  async linkShared(): Promise<void> {
    const { staged, data } = this;
    if (staged && this.group.shared.length > 0)
      await this.lock.execute([`from=$live; to=${wordFor(staged.link)}`, ...data.shareSteps(true)]);
  }

  /** Sources can change in ways that leave a host as it is. It then has the new ID, like the hosts that did change. */
  async rename(id: string): Promise<void> {
    const { live, stored } = this.record;
    if (!live || live.id === id) return;
    if (stored.last?.id === live.id) stored.last.id = id;
    live.id = id;
    await this.lock.execute([this.save()]);
  }

  /** Removes what was staged and not switched to, and gives up the lock. */
  async close(): Promise<void> {
    const { staged, lock, record } = this;
    this.staged = undefined;
    if (staged) record.unreserve(staged.link);
    const steps = staged ? [`discard ${wordFor(staged.link)}`, this.save()] : [];
    if (lock.isHeld) await lock.execute(steps, true);
  }

  /** Gives the release that is now live, if one was staged. */
  async switchToStaged(): Promise<HostRelease | undefined> {
    const { record, staged } = this;
    if (!staged) return undefined;
    const moves: ByteString[] = [];
    if (record.isPlainDirectory) {
      record.live = { link: `${staged.link}-before`, id: `${staged.id}-before`, health: 'unknown', isProven: true };
      record.stored.releases.push(record.live);
      moves.push(`mv "$live" ${wordFor(record.live.link)}`);
    }
    const { live } = record;
    const from = live?.isProven ? live.link : (live?.from ?? live?.link);
    const release: HostRelease = { ...staged, health: 'pending', isProven: false, from };
    await this.switchTo(release, moves);
    return release;
  }

  /** For a rollback, which was planned from the record as it was read without the lock. */
  async takeForRollback(planned: HostRelease | undefined): Promise<HostRelease | undefined> {
    const before = this.record.live?.link;
    await this.takeLock();
    const { live } = this.record;
    const release = planned && this.record.find(planned.link);
    this.hasGoneBack = true;
    if (release && release === live) return undefined;
    if (live?.link === before && (release || !planned)) return release;
    throw remoteError(this.group.directory, 'another run has just switched it; see --status, and run this again');
  }

  async switchBack(release: HostRelease): Promise<void> {
    this.hasGoneBack = true;
    await this.switchTo(release, []);
  }

  /** Records how the live release has fared, removes those that are no longer wanted, and gives up the lock. */
  async conclude(hasPassed: boolean, checks: string | undefined): Promise<void> {
    const { record } = this;
    if (record.live) record.judge(record.live, hasPassed, checks);
    await this.prune([], true);
  }

  private async takeLock(): Promise<void> {
    const { lock } = this;
    this.record = await ReleaseRecord.read(this.actions, this.group.directory, lock.taking);
    lock.isHeld = true;
    this.order.notice(this.record.stored);
  }

  private async prune(steps: readonly ByteString[], isLast: boolean): Promise<void> {
    const { record, hasGoneBack } = this;
    const late = record.previous ? await this.data.lateSteps(!hasGoneBack) : [];
    const before = record.previous;
    const dropped = record.prune();
    const relink = record.previous ? `point ${shellQuote(record.previous)} "$live.previous"` : 'rm -f "$live.previous"';
    await this.lock.execute(
      [
        ...steps,
        `back=${hasGoneBack ? 'yes' : ''}`,
        ...late,
        ...(record.previous === before ? [] : [relink]),
        `${this.save()} || { test -n "$back" && exit 0; }`,
        ...dropped.map((link) => `discard ${wordFor(link)}`),
      ],
      isLast,
    );
    record.forget(dropped);
  }

  private async switchTo(release: HostRelease, moves: readonly ByteString[]): Promise<void> {
    const { record, data, lock } = this;
    const { live } = record;
    const isNew = !this.hasGoneBack;
    const back = `back=${isNew ? '' : 'yes'}`;
    const late = live && record.previous ? await data.lateSteps(isNew) : [];
    if (live) await lock.execute([back, ...late, ...data.markingSteps(isNew)]);
    const carried = live ? await data.carrySteps(isNew, live, release) : [];
    record.makeLive(release);
    // From here on it is in the record, and it is for the next run to remove.
    this.staged = undefined;
    // With no record of a rollback, DEST.previous would lead the next one forward.
    const unrecorded = 'saved=; rm -f "$live.previous"; echo kitedist-warning the rollback could not be recorded';
    await lock.execute([
      `${back}; from=${live ? '$live' : ''}; to=${wordFor(release.link)}; saved=yes`,
      `${this.save()} || { test -n "$back" && { ${unrecorded}; }; }`,
      ...carried,
      ...data.shareSteps(isNew),
      ...moves,
      `point ${shellQuote(release.link)} "$live"`,
      ...(live ? [`test -z "$saved" || point ${shellQuote(live.link)} "$live.previous" || test -n "$back"`] : []),
      'test ! -e "$live.served" || rm "$live.served"',
    ]);
  }

  private save(): ByteString {
    this.order.stamp(this.record.stored);
    return `save ${shellQuote(hostFileText(this.record.stored))}`;
  }
}
