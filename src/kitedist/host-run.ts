import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { shellQuote } from '../engine/core/text.ts';
import { escapeLine } from '../engine/report/escape.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { DistOptions } from './dist-options.ts';
import type { Tally } from './host-report.ts';
import type { DistEntry, HostName } from './language/model.ts';
import { parseRemoteFacilities } from './messages.ts';
import type { Orders } from './options.ts';
import { Release } from './release.ts';
import { type Batch, isReversible } from './selection.ts';
import type { Inventory } from './source-list.ts';
import { Commands, notify, type Written } from './special-commands.ts';
import { RdistWay } from './transports/rdist.ts';
import { EngineWay } from './transports/rsync.ts';
import { HostShell } from './transports/shell.ts';
import { quotePath, type Way } from './transports/transport.ts';
import { Courier } from './updater.ts';

/** What all hosts share. */
export interface Campaign {
  readonly orders: Orders;
  readonly runtime: Runtime;
  readonly shell: readonly ByteString[];
  /** Names this run's releases. */
  readonly id: string;
  inventoryOf(batch: Batch): Promise<Inventory>;
}

export interface Assignment {
  readonly entry: DistEntry;
  readonly batches: readonly Batch[];
  readonly skipsNfsCheck: boolean;
}

/** Everything that one host gets, over one login. */
export class HostRun {
  readonly assignments: Assignment[] = [];
  private way: Way | undefined;
  private isBroken = false;
  private readonly releases: Release[] = [];
  /** The commands and mail of entries that have staged a release. */
  private readonly postponed: (() => Promise<void>)[] = [];

  constructor(
    private readonly name: HostName,
    readonly tally: Tally,
    private readonly campaign: Campaign,
  ) {}

  get isStaged(): boolean {
    return this.releases.length > 0;
  }

  /** Does all but switch to its releases, and ends the run unless there are any. */
  async run(): Promise<void> {
    const { tally, name } = this;
    const { orders } = this.campaign;
    tally.mark('running');
    if (!orders.options.has('quiet')) tally.say('info', `updating host ${name.name}`);
    await this.guarded(async () => {
      const way = await this.connect();
      for (const assignment of this.assignments)
        await (orders.task === 'rollback' ? this.rollBack(way, assignment) : this.update(way, assignment));
    });
    if (this.isStaged) tally.mark('staged');
    else await this.end();
  }

  async settle(switches: boolean): Promise<void> {
    const { tally } = this;
    if (!switches && tally.errors === 0) tally.say('nerror', 'not switched: not every host could stage the release');
    await this.guarded(async () => {
      for (const release of this.releases) {
        await (switches ? release.commit() : release.discard());
        if (switches) tally.say('change', `${this.name.name}: ${release.live}: switched to ${release.staged}`);
      }
      for (const finish of switches ? this.postponed : []) await finish();
    });
    await this.end();
  }

  /** A host that is only verified is left without a log too. */
  private get remoteLogging(): ByteString | undefined {
    const isVerified = this.assignments.every(({ batches }) => batches.every(({ options }) => options.has('verify')));
    return isVerified ? undefined : this.campaign.orders.remoteLogging;
  }

  private async connect(): Promise<Way> {
    const { orders, shell, runtime } = this.campaign;
    const { rdistd, timeout, rsyncPath } = orders;
    const reach = new HostShell(this.name, shell, runtime, timeout, rdistd === undefined);
    this.way =
      rdistd === undefined
        ? new EngineWay(reach, rsyncPath, this.tally.say)
        : await RdistWay.connect(reach, rdistd, this.remoteLogging, this.tally.say);
    return this.way;
  }

  private async update(way: Way, { entry, batches, skipsNfsCheck }: Assignment): Promise<void> {
    const { tally, campaign } = this;
    const { storage } = campaign.runtime;
    const courier = new Courier(way, this.name.name, tally, campaign.orders, storage.accounts);
    const [staged, changes, errors] = [this.releases.length, tally.changes, tally.errors];
    const outcomes: { readonly written: Written[]; readonly verify: boolean; readonly waits: boolean }[] = [];
    const commands = (verify: boolean) => new Commands(entry, verify ? undefined : way, tally.say);
    tally.mail = [];
    for (const batch of batches) {
      const inventory = await campaign.inventoryOf(batch);
      for (const [level, text] of inventory.remarks) tally.say(level, text);
      const options = this.optionsFor(batch, skipsNfsCheck);
      const verify = options.has('verify');
      const release = options.has('atomic') && !verify ? new Release(way, batch.directory, campaign.id) : undefined;
      // It is listed first, so that a failure half-way still has it removed.
      if (release) this.releases.push(release);
      const written = await courier.deliver({ inventory, directory: batch.directory, options }, release);
      if (release && !written && tally.errors === errors) this.releases.pop();
      if (written) outcomes.push({ written, verify, waits: release !== undefined });
      if (written && !release) await commands(verify).afterFiles(written);
    }

    const { mail } = tally;
    const finish = async () => {
      const done = outcomes.filter(({ verify }) => !verify);
      tally.mail = mail;
      await commands(false).afterFiles(done.filter(({ waits }) => waits).flatMap(({ written }) => written));
      if (outcomes.length > 0)
        await commands(done.length === 0).afterEntry(
          (done.length > 0 ? done : outcomes).flatMap(({ written }) => written),
        );
      const isNews =
        tally.changes > changes || (tally.errors > errors && batches.some(({ options }) => !options.has('verify')));
      if (isNews && entry.notify.length > 0) await this.notify(entry);
    };
    if (this.releases.length > staged) this.postponed.push(finish);
    else await finish();
  }

  /** Someone who is not root cannot keep owners right, so they are not checked. */
  private optionsFor({ options }: Batch, skipsNfsCheck: boolean): DistOptions {
    const waived = this.campaign.runtime.storage.identity().uid === 0 ? [] : (['nochkowner', 'nochkgroup'] as const);
    return new Set([...options, ...waived].filter((option) => option !== 'chknfs' || !skipsNfsCheck));
  }

  private async rollBack(way: Way, { entry, batches }: Assignment): Promise<void> {
    const { tally } = this;
    const atomic = batches.filter(isReversible);
    for (const { directory } of atomic) {
      await new Release(way, directory, '').rollBack();
      tally.count('update', directory, false);
      tally.say('change', `${this.name.name}: ${directory}: switched back`);
    }
    const written = atomic.map(({ directory, placements }) => ({
      local: placements[0]?.local ?? '',
      remote: directory,
    }));
    if (written.length > 0) await new Commands(entry, way, tally.say).afterEntry(written);
  }

  private notify({ notify: names }: DistEntry): Promise<void> {
    const { tally, name, campaign } = this;
    const log = tally.mail.splice(0);
    if (!campaign.orders.options.has('quiet')) tally.say('info', `notify @${name.name} ( ${names.join(' ')} )`);
    return notify(names, name.name, log, campaign.runtime, tally.say);
  }

  private async guarded(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (failure) {
      const { exitCode, message } = asSyncError(failure);
      const isLost = exitCode === Exit.stream || exitCode > Exit.connectTimeout;
      const text =
        exitCode === Exit.timeout
          ? 'Response time out'
          : isLost
            ? `Lost connection to ${this.name.name}: ${message}`
            : message || 'interrupted';
      this.tally.say('ferror', text.includes('REMOTE ERROR') ? text : `LOCAL ERROR: ${text}`);
      this.isBroken = exitCode !== Exit.fileIo;
    }
  }

  private async end(): Promise<void> {
    const { tally, way } = this;
    const { orders } = this.campaign;
    if (way && !this.isBroken) await this.guarded(() => this.logOnHost(way));
    await way?.close();
    if (!orders.options.has('quiet') && !orders.isSerial) tally.say('info', `updating of ${this.name.shown} finished`);
    tally.finish();
  }

  /** -L, where there is no rdistd to do it. */
  private async logOnHost(way: Way): Promise<void> {
    const { remoteLogging } = this;
    if (remoteLogging === undefined || this.campaign.orders.rdistd !== undefined) return;
    const { file, path = '', syslog } = parseRemoteFacilities(remoteLogging);
    const print = (types: typeof file, sink: ByteString) => {
      const lines = this.tally.transcript
        .filter(([level]) => types?.has(level))
        .map(([, text]) => escapeLine(`${text}\n`, 'utf8'));
      return lines.length > 0 ? [`printf %s ${shellQuote(lines.join(''))} ${sink}`] : [];
    };
    const commands = [...print(file, `>>${quotePath(path)}`), ...print(syslog, '| logger -t rdistd -p daemon.info')];
    const { status = 0, lines = [] } = commands.length > 0 ? await way.run(commands.join(' && ')) : {};
    if (status !== 0) this.tally.say('nerror', `REMOTE ERROR: cannot log: ${lines.join('; ')}`);
  }
}
