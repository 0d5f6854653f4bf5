import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { shellQuote } from '../engine/core/text.ts';
import { escapeLine } from '../engine/report/escape.ts';
import { Actions } from './actions.ts';
import { EntryRun, type HostEntry, type RolloutContext } from './entry-run.ts';
import type { HostReport } from './host-report.ts';
import type { HostName } from './language/model.ts';
import { parseRemoteFacilities } from './messages.ts';
import { type HostRelease, ReleaseRecord } from './releases/record.ts';
import type { InstallState } from './releases/rollback.ts';
import { isAtomic, isReversible, type SourceGroup } from './selection.ts';
import { RdistTransport } from './transports/rdist.ts';
import { RsyncTransport } from './transports/rsync.ts';
import { HostShell } from './transports/shell.ts';
import { quotePath, type Transport } from './transports/transport.ts';

/** Everything that one host gets, over one login. */
export class HostRun {
  readonly entries: HostEntry[] = [];
  private readonly runs: EntryRun[] = [];
  private transport: Transport | undefined;
  private isBroken = false;

  constructor(
    private readonly name: HostName,
    readonly report: HostReport,
    private readonly context: RolloutContext,
  ) {}

  get isStaged(): boolean {
    return this.runs.some(({ isWaiting }) => isWaiting);
  }

  /** What it has staged has failed here before. */
  get isRetry(): boolean {
    return this.runs.some(({ isRetry }) => isRetry);
  }

  /** Does all but switch to its releases, and ends the run unless there are any. */
  async update(): Promise<void> {
    this.begin();
    await this.guarded(async () => {
      for (const entry of this.entries) await (await this.startEntry(entry)).update();
    });
    if (this.isStaged) this.report.mark('staged');
    else await this.end();
  }

  /** Switches, unless there is a reason not to. */
  async settle(refusal: ByteString | undefined): Promise<void> {
    const { report } = this;
    const waiting = this.runs.filter(({ isWaiting }) => isWaiting);
    if (refusal && report.errors === 0) report.say('nerror', `not switched: ${refusal}`);
    const switched: EntryRun[] = [];
    await this.guarded(async () => {
      for (const run of refusal ? [] : waiting) await run.switch().then(() => switched.push(run));
    });
    for (const run of switched) if (!this.isBroken) await this.guarded(() => run.finish());
    // A host that has failed may be out of reach, and the next run clears what stays.
    for (const run of waiting) if (!this.isBroken) await this.guarded(() => run.discard());
    await this.end();
  }

  /** The first step of a rollback. */
  async openInstalls(): Promise<InstallState[]> {
    const records = new Map<SourceGroup, ReleaseRecord>();
    this.begin();
    await this.guarded(async () => {
      for (const entry of this.entries) {
        const groups = entry.groups.filter(isReversible);
        const installs = await (await this.startEntry(entry)).open(groups);
        for (const [index, { record }] of installs.entries()) records.set(groups[index] as SourceGroup, record);
      }
    });
    return this.statesOf(isReversible, records);
  }

  async rollBack(moves: ReadonlyMap<ReleaseRecord, HostRelease | undefined>): Promise<void> {
    for (const run of this.report.errors === 0 ? this.runs : []) await this.guarded(() => run.rollBack(moves));
    await this.end();
  }

  async readStatus(): Promise<InstallState[]> {
    const records = new Map<SourceGroup, ReleaseRecord>();
    await this.guarded(async () => {
      const actions = new Actions(await this.connect(), true);
      for (const group of this.entries.flatMap(({ groups }) => groups).filter(isAtomic))
        records.set(group, await ReleaseRecord.read(actions, group.directory));
    });
    await this.transport?.close();
    return this.statesOf(isAtomic, records);
  }

  async skip(reason: ByteString): Promise<void> {
    await this.transport?.close();
    this.report.mark(this.report.errors > 0 ? 'failed' : 'skipped', reason);
  }

  private statesOf(counts: (group: SourceGroup) => boolean, records: Map<SourceGroup, ReleaseRecord>): InstallState[] {
    const groups = this.entries.flatMap((entry) => entry.groups).filter(counts);
    return groups.map((group) => ({ host: this.name.shown, group, record: records.get(group) }));
  }

  private begin(): void {
    this.report.mark('running');
    if (!this.context.settings.options.has('quiet')) this.report.say('info', `updating host ${this.name.name}`);
  }

  private async startEntry(entry: HostEntry): Promise<EntryRun> {
    const run = new EntryRun(entry, await this.connect(), this.report, this.context);
    this.runs.push(run);
    return run;
  }

  /** A host that is only looked at is left without a log too. */
  private get isDryRun(): boolean {
    const isVerified = this.entries.every(({ groups }) => groups.every(({ options }) => options.has('verify')));
    return isVerified || this.context.settings.task === 'status';
  }

  private async connect(): Promise<Transport> {
    if (this.transport) return this.transport;
    const { settings, shell, runtime, pool } = this.context;
    const { rdistd, timeout, rsyncPath, remoteLogging } = settings;
    const hostShell = new HostShell(this.name, shell, runtime, timeout, rdistd === undefined && !pool, pool);
    this.transport =
      rdistd === undefined
        ? new RsyncTransport(hostShell, rsyncPath, this.report.say)
        : await RdistTransport.connect(hostShell, rdistd, this.isDryRun ? undefined : remoteLogging, this.report.say);
    return this.transport;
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
    if (transport && !this.isBroken) await this.guarded(() => this.logOnHost(new Actions(transport, this.isDryRun)));
    await transport?.close();
    if (!settings.options.has('quiet') && !settings.isSerial)
      report.say('info', `updating of ${this.name.shown} finished`);
    report.finish();
  }

  /** -L, where there is no rdistd to do it. */
  private async logOnHost(actions: Actions): Promise<void> {
    const { remoteLogging, rdistd } = this.context.settings;
    if (remoteLogging === undefined || rdistd !== undefined) return;
    const { file, path = '', syslog } = parseRemoteFacilities(remoteLogging);
    const print = (types: typeof file, sink: ByteString) => {
      const lines = this.report.transcript
        .filter(([level]) => types?.has(level))
        .map(([, text]) => escapeLine(`${text}\n`, 'utf8'));
      return lines.length > 0 ? [`printf %s ${shellQuote(lines.join(''))} ${sink}`] : [];
    };
    const commands = [...print(file, `>>${quotePath(path)}`), ...print(syslog, '| logger -t rdistd -p daemon.info')];
    const { status = 0, lines = [] } = commands.length > 0 ? await actions.run(commands.join(' && ')) : {};
    if (status !== 0) this.report.say('nerror', `REMOTE ERROR: cannot log: ${lines.join('; ')}`);
  }
}
