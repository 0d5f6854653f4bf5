import type { ByteString } from '../engine/core/bytes.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { Actions } from './actions.ts';
import type { DistOptions } from './dist-options.ts';
import { shortHash } from './host-files.ts';
import type { HostMemory } from './host-memory.ts';
import { idleNameWarnings } from './idle-names.ts';
import type { DistEntry, HostName } from './language/model.ts';
import type { KitedistSettings } from './options.ts';
import { PendingCommands, type WrittenFile } from './pending-commands.ts';
import { AtomicInstall } from './releases/atomic-install.ts';
import type { RolloutOrder } from './releases/order.ts';
import type { HostRelease, ReleaseRecord } from './releases/record.ts';
import { releaseIdOf } from './releases/release-id.ts';
import { Staging } from './releases/staging.ts';
import { isAtomic, isReversible, type SourceGroup } from './selection.ts';
import type { SourceList } from './source-list.ts';
import { notify, SpecialCommands } from './special-commands.ts';
import type { HostShell } from './transports/shell.ts';
import type { Target } from './transports/transport.ts';
import { isEmpty, Updater, writtenFiles } from './updater.ts';

/** What all hosts share. */
export interface RolloutContext {
  readonly settings: KitedistSettings;
  readonly runtime: Runtime;
  readonly order: RolloutOrder;
  shellOn(name: HostName): HostShell;
  scan(group: SourceGroup): Promise<SourceList>;
}

export interface HostEntry {
  readonly entry: DistEntry;
  readonly groups: readonly SourceGroup[];
  readonly name: HostName;
}

export const isVerified = ({ options }: { options: DistOptions }) => options.has('verify');
const isQuiet = ({ options }: SourceGroup) => options.has('quiet');

/** One entry of the Distfile on one host: its files, then its switch, commands and checks. */
export class EntryRun {
  private readonly opened: AtomicInstall[] = [];
  readonly stagings: Staging[] = [];
  /** The atomic installs that have a release to switch to, or one to try again. */
  private readonly installs: AtomicInstall[] = [];
  private readonly entry = this.hostEntry.entry;
  private readonly report = this.host.visit.report;
  private readonly actions = this.host.dryIf(this.hostEntry.groups.every(isVerified));
  private readonly commands = new SpecialCommands(this.entry, this.actions, this.hostEntry.groups.every(isQuiet));
  private readonly pending = new PendingCommands(this.entry, this.actions);
  private readonly mail: ByteString[] = [];
  /** What a switch will bring, and what `verify` has found. */
  private readonly staged: WrittenFile[] = [];
  private verified: WrittenFile[] | undefined;
  /** The remote paths of the files whose `special` commands this run has tried. */
  private readonly tried = new Set<ByteString>();
  private needsCommands = false;
  private hasCommandFailed = false;
  private hasNews = false;

  constructor(
    readonly hostEntry: HostEntry,
    private readonly host: Actions,
    private readonly memory: HostMemory,
    private readonly context: RolloutContext,
  ) {}

  get isWaiting(): boolean {
    return this.installs.length > 0;
  }

  get isRetry(): boolean {
    return this.installs.some(({ isRetry }) => isRetry);
  }

  /** Does all but switch, and finishes unless it must wait for that. */
  async update(): Promise<void> {
    const { entry, groups } = this.hostEntry;
    await this.collectingMail(async () => {
      if (this.hasCommands) await this.pending.read();
      const lists = await Promise.all(groups.map(this.context.scan));
      for (const warning of await idleNameWarnings(entry, groups, lists, this.actions))
        this.report.say('warning', warning);
      for (const group of groups) {
        const actions = this.actions.dryIf(isVerified(group));
        const target = await this.targetOf(group, actions);
        for (const [level, text] of target.list.remarks) this.report.say(level, text);
        await (isAtomic(group) ? this.stage(group, target, actions) : this.updateInPlace(target, actions));
      }
      if (this.pending.isLeftOver && !this.needsCommands && !this.verified)
        this.noteUnfinished(this.hostEntry.groups[0]);
      this.needsCommands ||= this.pending.isLeftOver;
    });
    if (!this.isWaiting) await this.finish();
  }

  runOnce(staging: Staging): Promise<void> {
    return this.collectingMail(() => staging.run('once', this.commands));
  }

  async switch(): Promise<void> {
    await this.collectingMail(async () => {
      for (const staging of this.stagings) await staging.seal();
      this.pending.add(this.staged);
      if (this.needsCommands && this.hasCommands) await this.pending.store();
      for (const install of this.installs) {
        const release = await install.switchToStaged();
        if (release) this.actions.tell('change', `${install.group.directory}: switched to ${install.pathOf(release)}`);
      }
    });
  }

  /** Runs the commands and checks. A host that fails a check is put back. */
  async finish(): Promise<void> {
    const { pending, installs, report } = this;
    await this.collectingMail(async () => {
      if (this.needsCommands) {
        await this.runSpecials(pending.filesWithoutSpecials.filter(({ remote }) => !this.tried.has(remote)));
        if (!(await this.commands.afterEntry(pending.files))) this.hasCommandFailed = true;
      } else if (this.verified) await this.named.afterEntry(this.verified);
      const isHealthy = !(this.needsCommands || this.isWaiting) || (await this.check());
      if (!isHealthy && installs.some(({ record }) => record.find(record.live?.from))) return this.putBack();
      if (!isHealthy) report.say('notice', 'not put back: there is no earlier release');
      await this.conclude(isHealthy && !this.hasCommandFailed, false);
    });
    await this.notify();
  }

  /** Removes what has not gone live, and gives up the locks. */
  async close(): Promise<void> {
    for (const install of this.opened) await install.close();
  }

  /** Opens the installs that a rollback may switch. */
  async open(): Promise<AtomicInstall[]> {
    for (const group of this.hostEntry.groups.filter(isReversible))
      this.opened.push(await AtomicInstall.open(this.actions, group, this.context.order));
    return this.opened;
  }

  /** Also finishes a rollback whose commands have failed or were cut off. */
  async rollBack(moves: ReadonlyMap<ReleaseRecord, HostRelease | undefined>): Promise<void> {
    const { report } = this;
    for (const install of this.opened) {
      const { record } = install;
      const { directory } = install.group;
      const planned = moves.get(record);
      if (moves.has(record) && !planned)
        report.say('nerror', `REMOTE ERROR: ${directory}: there is no previous release`);
      else if (planned || (install.isUnfinished && record.live?.isProven)) {
        const release = await install.takeForRollback(planned);
        if (release) await this.switchBack(install, release, 'switched');
        report.count('update', directory, false);
        this.installs.push(install);
      } else this.actions.tell('info', `${directory}: nothing to roll back`);
    }
    if (!this.isWaiting) return;
    if (this.hasCommands) await this.pending.read();
    await this.finishGoingBack();
  }

  /** The commands, where they are only to be named. */
  private get named(): SpecialCommands {
    return new SpecialCommands(this.entry, this.actions.dryIf(true));
  }

  private get hasCommands(): boolean {
    const { specials, cmdspecials, healthchecks } = this.entry;
    const isInPlace = this.hostEntry.groups.some(({ options }) => !options.has('atomic'));
    return specials.length + cmdspecials.length > 0 || (isInPlace && healthchecks.length > 0);
  }

  /** Tells a release that has passed these checks from one that has passed others, or none. */
  private get checks(): string | undefined {
    const { healthchecks } = this.entry;
    return healthchecks.length > 0 ? shortHash(healthchecks.join('\0'), 8) : undefined;
  }

  private async targetOf(group: SourceGroup, actions: Actions): Promise<Target> {
    // Someone who is not root cannot keep owners right, so they are not checked.
    const waived = this.context.runtime.storage.identity().uid === 0 ? [] : (['nochkowner', 'nochkgroup'] as const);
    const options = new Set([...group.options, ...waived]);
    if (this.hostEntry.name.skipsNfsCheck) options.delete('chknfs');
    return this.memory.recall({ list: await this.context.scan(group), directory: group.directory, options }, actions);
  }

  private async updateInPlace(target: Target, actions: Actions): Promise<void> {
    const updater = new Updater(target, actions);
    const { errors } = this.report;
    let done = this.hasCommands ? undefined : await updater.sync();
    if (!done) {
      const chosen = await updater.compare();
      if (this.hasCommands && !isEmpty(chosen) && !actions.isDryRun)
        await this.pending.store(writtenFiles(target, chosen));
      done = await updater.apply(chosen, target.directory);
    }
    if (this.report.errors === errors) await this.memory.confirm(target, actions);
    if (isEmpty(done)) return;
    const written = writtenFiles(target, done);
    if (actions.isDryRun) return this.noteVerified(written);
    this.needsCommands = true;
    this.pending.add(written);
    await this.runSpecials(written);
  }

  private async stage(group: SourceGroup, target: Target, actions: Actions): Promise<void> {
    const { report, context, checks } = this;
    const install = await AtomicInstall.open(actions, group, context.order, target.list);
    const staging = new Staging(install, target, await releaseIdOf(target.list));
    const isUnchecked = () => checks !== undefined && (install.record.live ?? { checks }).checks !== checks;
    // They are listed first, so that after a failure half-way the install is still closed.
    this.opened.push(install);
    this.stagings.push(staging);
    await staging.survey(context.settings.keep, isUnchecked());
    const { isNew } = staging;
    if (!isNew && report.errors === 0) await install.rename(staging.id);
    if (!isNew && !install.isUnfinished && !isUnchecked()) return;

    if (!actions.isDryRun) this.installs.push(install);
    const done = isNew ? await staging.fill() : { differences: [], extras: [] };
    if (isEmpty(done)) this.noteUnfinished(target, isNew ? 'make a release' : undefined);
    if (actions.isDryRun) return this.noteVerified(writtenFiles(target, done));
    if (report.errors === 0) await staging.run('prepare', this.commands);
    this.needsCommands ||= isNew || install.isUnfinished;
    for (const file of writtenFiles(target, done)) this.staged.push(file);
  }

  private async noteVerified(written: WrittenFile[]): Promise<void> {
    this.verified = [...(this.verified ?? []), ...written];
    await this.named.afterFiles(written);
  }

  /** For work that no file's difference accounts for. */
  private noteUnfinished(place: Pick<Target, 'directory' | 'options'> | undefined, work?: string): void {
    if (!place) return;
    const text = `${isVerified(place) ? 'need' : 'going'} to ${work ?? 'run the commands and checks that have not passed'}`;
    this.report.count('update', place.directory, isVerified(place));
    this.actions.tell('change', `${place.directory}: ${text}`);
  }

  private async runSpecials(files: readonly WrittenFile[]): Promise<void> {
    for (const file of files) {
      this.tried.add(file.remote);
      if (await this.commands.afterFiles([file])) this.pending.add([{ ...file, isDone: true }]);
      else this.hasCommandFailed = true;
    }
  }

  private check(): Promise<boolean> {
    const [first] = this.installs;
    return this.commands.check(first?.group.directory ?? this.hostEntry.groups[0]?.directory, first?.record.live?.id);
  }

  private async putBack(): Promise<void> {
    for (const install of this.installs.splice(0)) {
      const { record } = install;
      const [failed, earlier] = [record.live, record.find(record.live?.from)];
      if (failed) record.judge(failed, false);
      if (!earlier) await install.conclude(false, undefined);
      else await this.switchBack(install, earlier, 'put');
      if (earlier) this.installs.push(install);
    }
    await this.finishGoingBack();
  }

  private async switchBack(install: AtomicInstall, release: HostRelease, verb: 'switched' | 'put'): Promise<void> {
    await install.switchBack(release);
    this.actions.tell('change', `${install.group.directory}: ${verb} back to ${release.id}`);
  }

  /** Only the files outside the releases are still owed their commands. */
  private async finishGoingBack(): Promise<void> {
    const directories = this.installs.map(({ group }) => ({
      local: group.placements[0]?.local ?? '',
      remote: group.directory,
    }));
    for (const { remote } of directories) this.pending.dropWithin(remote);
    const haveRun = await this.commands.afterEntry(directories);
    await this.conclude((await this.check()) && haveRun, true);
  }

  private async conclude(hasPassed: boolean, hasGoneBack: boolean): Promise<void> {
    const { pending } = this;
    for (const install of this.installs) await install.conclude(hasPassed, this.checks);
    const isOwed = hasGoneBack ? pending.files.length > 0 : !hasPassed;
    await (isOwed && this.hasCommands ? pending.store() : pending.clear());
  }

  private async collectingMail(work: () => Promise<void>): Promise<void> {
    const { report } = this;
    const [changes, errors] = [report.changes, report.errors];
    report.mail = this.mail;
    await work();
    this.hasNews ||= report.changes > changes || report.errors > errors;
  }

  private async notify(): Promise<void> {
    const { report, hostName, settings } = this.actions.visit;
    const { notify: names } = this.entry;
    if (!this.hasNews || names.length === 0) return;
    await this.actions.here(() => {
      const log = this.mail.splice(0);
      if (!settings.options.has('quiet')) report.say('info', `notify @${hostName} ( ${names.join(' ')} )`);
      return notify(names, hostName, log, this.actions);
    });
  }
}
