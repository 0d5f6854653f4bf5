import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { shellQuote } from '../engine/core/text.ts';
import { escapeLine } from '../engine/report/escape.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { DistOptions } from './dist-options.ts';
import type { HostReport } from './host-report.ts';
import type { DistEntry, HostName } from './language/model.ts';
import { parseRemoteFacilities } from './messages.ts';
import type { KitedistSettings } from './options.ts';
import { AtomicInstall } from './release.ts';
import { isReversible, type SourceGroup } from './selection.ts';
import type { SourceList } from './source-list.ts';
import { notify, SpecialCommands, type WrittenFile } from './special-commands.ts';
import { RdistTransport } from './transports/rdist.ts';
import { RsyncTransport } from './transports/rsync.ts';
import { HostShell } from './transports/shell.ts';
import { quotePath, type Transport } from './transports/transport.ts';
import { Updater } from './updater.ts';

/** What all hosts share. */
export interface RolloutContext {
  readonly settings: KitedistSettings;
  readonly runtime: Runtime;
  readonly shell: readonly ByteString[];
  /** Names this run's releases. */
  readonly id: string;
  scan(group: SourceGroup): Promise<SourceList>;
}

export interface HostEntry {
  readonly entry: DistEntry;
  readonly groups: readonly SourceGroup[];
  readonly skipsNfsCheck: boolean;
}

/** Everything that one host gets, over one login. */
export class HostRun {
  readonly entries: HostEntry[] = [];
  private transport: Transport | undefined;
  private isBroken = false;
  private readonly releases: AtomicInstall[] = [];
  /** The commands and mail of entries that have staged a release. */
  private readonly postponed: (() => Promise<void>)[] = [];

  constructor(
    private readonly name: HostName,
    readonly report: HostReport,
    private readonly context: RolloutContext,
  ) {}

  get isStaged(): boolean {
    return this.releases.length > 0;
  }

  /** Does all but switch to its releases, and ends the run unless there are any. */
  async run(): Promise<void> {
    const { report, name } = this;
    const { settings } = this.context;
    report.mark('running');
    if (!settings.options.has('quiet')) report.say('info', `updating host ${name.name}`);
    await this.guarded(async () => {
      const transport = await this.connect();
      for (const entry of this.entries)
        await (settings.task === 'rollback' ? this.rollBack(transport, entry) : this.update(transport, entry));
    });
    if (this.isStaged) report.mark('staged');
    else await this.end();
  }

  async settle(switches: boolean): Promise<void> {
    const { report } = this;
    if (!switches && report.errors === 0) report.say('nerror', 'not switched: not every host could stage the release');
    await this.guarded(async () => {
      for (const release of this.releases) {
        await (switches ? release.commit() : release.discard());
        if (switches) report.say('change', `${this.name.name}: ${release.live}: switched to ${release.staged}`);
      }
      for (const finish of switches ? this.postponed : []) await finish();
    });
    await this.end();
  }

  /** A host that is only verified is left without a log too. */
  private get remoteLogging(): ByteString | undefined {
    const isVerified = this.entries.every(({ groups }) => groups.every(({ options }) => options.has('verify')));
    return isVerified ? undefined : this.context.settings.remoteLogging;
  }

  private async connect(): Promise<Transport> {
    const { settings, shell, runtime } = this.context;
    const { rdistd, timeout, rsyncPath } = settings;
    const hostShell = new HostShell(this.name, shell, runtime, timeout, rdistd === undefined);
    this.transport =
      rdistd === undefined
        ? new RsyncTransport(hostShell, rsyncPath, this.report.say)
        : await RdistTransport.connect(hostShell, rdistd, this.remoteLogging, this.report.say);
    return this.transport;
  }

  private async update(transport: Transport, { entry, groups, skipsNfsCheck }: HostEntry): Promise<void> {
    const { report, context } = this;
    const { storage } = context.runtime;
    const updater = new Updater(transport, this.name.name, report, context.settings, storage.accounts);
    const [staged, changes, errors] = [this.releases.length, report.changes, report.errors];
    const outcomes: { readonly written: WrittenFile[]; readonly verify: boolean; readonly waits: boolean }[] = [];
    const commands = (verify: boolean) => new SpecialCommands(entry, verify ? undefined : transport, report.say);
    report.mail = [];
    for (const group of groups) {
      const list = await context.scan(group);
      for (const [level, text] of list.remarks) report.say(level, text);
      const options = this.optionsFor(group, skipsNfsCheck);
      const verify = options.has('verify');
      const release =
        options.has('atomic') && !verify ? new AtomicInstall(transport, group.directory, context.id) : undefined;
      // It is listed first, so that a failure half-way still has it removed.
      if (release) this.releases.push(release);
      const written = await updater.update({ list, directory: group.directory, options }, release);
      if (release && !written && report.errors === errors) this.releases.pop();
      if (written) outcomes.push({ written, verify, waits: release !== undefined });
      if (written && !release) await commands(verify).afterFiles(written);
    }

    const { mail } = report;
    const finish = async () => {
      const done = outcomes.filter(({ verify }) => !verify);
      report.mail = mail;
      await commands(false).afterFiles(done.filter(({ waits }) => waits).flatMap(({ written }) => written));
      if (outcomes.length > 0)
        await commands(done.length === 0).afterEntry(
          (done.length > 0 ? done : outcomes).flatMap(({ written }) => written),
        );
      const isNews =
        report.changes > changes || (report.errors > errors && groups.some(({ options }) => !options.has('verify')));
      if (isNews && entry.notify.length > 0) await this.notify(entry);
    };
    if (this.releases.length > staged) this.postponed.push(finish);
    else await finish();
  }

  /** Someone who is not root cannot keep owners right, so they are not checked. */
  private optionsFor({ options }: SourceGroup, skipsNfsCheck: boolean): DistOptions {
    const waived = this.context.runtime.storage.identity().uid === 0 ? [] : (['nochkowner', 'nochkgroup'] as const);
    return new Set([...options, ...waived].filter((option) => option !== 'chknfs' || !skipsNfsCheck));
  }

  private async rollBack(transport: Transport, { entry, groups }: HostEntry): Promise<void> {
    const { report } = this;
    const atomic = groups.filter(isReversible);
    for (const { directory } of atomic) {
      await new AtomicInstall(transport, directory, '').rollBack();
      report.count('update', directory, false);
      report.say('change', `${this.name.name}: ${directory}: switched back`);
    }
    const written = atomic.map(({ directory, placements }) => ({
      local: placements[0]?.local ?? '',
      remote: directory,
    }));
    if (written.length > 0) await new SpecialCommands(entry, transport, report.say).afterEntry(written);
  }

  private notify({ notify: names }: DistEntry): Promise<void> {
    const { report, name, context } = this;
    const log = report.mail.splice(0);
    if (!context.settings.options.has('quiet')) report.say('info', `notify @${name.name} ( ${names.join(' ')} )`);
    return notify(names, name.name, log, context.runtime, report.say);
  }

  private async guarded(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (failure) {
      const { exitCode, message } = asSyncError(failure);
      const isLost = exitCode === Exit.stream || exitCode > Exit.connectTimeout;
      const cause = isLost ? `Lost connection to ${this.name.name}: ${message}` : message || 'interrupted';
      const text = exitCode === Exit.timeout ? 'Response time out' : cause;
      this.report.say('ferror', text.includes('REMOTE ERROR') ? text : `LOCAL ERROR: ${text}`);
      this.isBroken = exitCode !== Exit.fileIo;
    }
  }

  private async end(): Promise<void> {
    const { report, transport } = this;
    const { settings } = this.context;
    if (transport && !this.isBroken) await this.guarded(() => this.logOnHost(transport));
    await transport?.close();
    if (!settings.options.has('quiet') && !settings.isSerial)
      report.say('info', `updating of ${this.name.shown} finished`);
    report.finish();
  }

  /** -L, where there is no rdistd to do it. */
  private async logOnHost(transport: Transport): Promise<void> {
    const { remoteLogging } = this;
    if (remoteLogging === undefined || this.context.settings.rdistd !== undefined) return;
    const { file, path = '', syslog } = parseRemoteFacilities(remoteLogging);
    const print = (types: typeof file, sink: ByteString) => {
      const lines = this.report.transcript
        .filter(([level]) => types?.has(level))
        .map(([, text]) => escapeLine(`${text}\n`, 'utf8'));
      return lines.length > 0 ? [`printf %s ${shellQuote(lines.join(''))} ${sink}`] : [];
    };
    const commands = [...print(file, `>>${quotePath(path)}`), ...print(syslog, '| logger -t rdistd -p daemon.info')];
    const { status = 0, lines = [] } = commands.length > 0 ? await transport.run(commands.join(' && ')) : {};
    if (status !== 0) this.report.say('nerror', `REMOTE ERROR: cannot log: ${lines.join('; ')}`);
  }
}
