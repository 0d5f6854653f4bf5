import { type Advice, withAdvice } from '../cli/advice.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { shellQuote } from '../engine/core/text.ts';
import { escapeLine } from '../engine/report/escape.ts';
import { Actions } from './actions.ts';
import { EntryRun, type HostEntry, isVerified, type RolloutContext } from './entry-run.ts';
import { HostMemory } from './host-memory.ts';
import type { HostReport } from './host-report.ts';
import { type DistEntry, type HostName, isPreparing } from './language/model.ts';
import { parseRemoteFacilities } from './messages.ts';
import { type HostRelease, ReleaseRecord } from './releases/record.ts';
import type { InstallState } from './releases/rollback.ts';
import type { Staging } from './releases/staging.ts';
import { isAtomic, isReversible, type SourceGroup } from './selection.ts';
import { RdistTransport } from './transports/rdist.ts';
import { RsyncTransport } from './transports/rsync.ts';
import { quotePath } from './transports/shell-text.ts';
import type { Transport } from './transports/transport.ts';

const ADVICE: Advice = [
  [/Permission denied \(publickey|Host key verification failed/, 'make sure that ssh logs in there without asking'],
  [/^Lost connection.*not found$/, 'install rsync or kitesync there, or give its path with --rsync-path'],
  [/\.kitedist-\w+\W*: Permission denied$/, 'releases go beside the destination, so let the login write in its parent'],
];

/** Everything that one host gets, over one login. */
export class HostRun {
  readonly entries: HostEntry[] = [];
  private readonly runs: EntryRun[] = [];
  private readonly records = new Map<SourceGroup, ReleaseRecord>();
  private transport: Transport | undefined;
  private readonly memory = new HostMemory(this.name.name);
  private readonly started = new Set<HostEntry>();
  private isBroken = false;
  private isCutShort = false;
  isEnded = false;
  /** What it has staged has failed here before. */
  isRetry = false;

  constructor(
    private readonly name: HostName,
    readonly report: HostReport,
    private readonly context: RolloutContext,
  ) {}

  get groups(): SourceGroup[] {
    return this.entries.flatMap(({ groups }) => groups);
  }

  get isStaged(): boolean {
    return !this.isEnded && this.runs.some(({ isWaiting }) => isWaiting);
  }

  /**
   * Stages and prepares its releases. Entries that change files in place go ahead too if a later one is to be prepared,
   * which may need them, or if they are not `heldBack` for canaries.
   */
  async stage(heldBack: boolean): Promise<void> {
    const hasRelease = ({ groups }: HostEntry) => groups.some(isReversible);
    const last = this.entries.findLastIndex((each) => hasRelease(each) && (!heldBack || isPreparing(each.entry)));
    await this.update(this.entries.filter((each, index) => index <= last || hasRelease(each)));
  }

  /** Does all but switch, and ends the run if that leaves nothing to do. */
  async update(entries: readonly HostEntry[] = this.entries): Promise<void> {
    const due = entries.filter((entry) => !this.started.has(entry));
    if (due.length === 0 || this.isCutShort) return;
    if (this.started.size === 0) this.begin();
    for (const entry of due) this.started.add(entry);
    this.isCutShort = !(await this.guarded(async () => {
      for (const entry of due) await (await this.startEntry(entry)).update();
    }));
    this.isRetry = this.runs.some(({ isRetry }) => isRetry);
    if (this.isStaged) this.report.mark('staged');
    else if (this.isCutShort || this.started.size === this.entries.length) await this.end();
  }

  hasStaged(entry: DistEntry): boolean {
    return this.isStaged && this.runs.some((run) => run.hostEntry.entry === entry && run.isWaiting);
  }

  stagingOf(group: SourceGroup): Staging | undefined {
    return this.runs.flatMap(({ stagings }) => stagings).find(({ install }) => install.group === group);
  }

  async runOnce(staging: Staging): Promise<void> {
    const run = this.runs.find(({ stagings }) => stagings.includes(staging));
    if (run) await this.guarded(() => run.runOnce(staging));
  }

  /** Switches to its releases, runs their commands and checks, and ends the run. */
  async switch(): Promise<void> {
    const switched: EntryRun[] = [];
    await this.guarded(async () => {
      for (const run of this.runs.filter(({ isWaiting }) => isWaiting))
        await run.switch().then(() => switched.push(run));
    });
    for (const run of switched) if (!this.isBroken) await this.guarded(() => run.finish());
    await this.end();
  }

  /** The first step of a rollback. */
  async openInstalls(): Promise<void> {
    this.begin();
    await this.guarded(async () => {
      for (const entry of this.entries)
        for (const { group, record } of await (await this.startEntry(entry)).open()) this.records.set(group, record);
    });
  }

  async rollBack(moves: ReadonlyMap<ReleaseRecord, HostRelease | undefined>): Promise<void> {
    for (const run of this.report.errors === 0 ? this.runs : []) await this.guarded(() => run.rollBack(moves));
    await this.end();
  }

  async readStatus(): Promise<void> {
    await this.guarded(async () => {
      const actions = await this.connect();
      for (const group of this.groups.filter(isAtomic))
        this.records.set(group, await ReleaseRecord.read(actions, group.directory));
    });
    await this.transport?.close();
  }

  async skip(reason: ByteString): Promise<void> {
    const { report } = this;
    if (this.isStaged && report.errors === 0) report.say('notice', `not switched: ${reason}`);
    await this.close();
    report.mark(report.errors > 0 ? 'failed' : 'skipped', reason);
  }

  /** As `openInstalls` or `readStatus` has found them. */
  statesOf(counts: (group: SourceGroup) => boolean): InstallState[] {
    return this.groups
      .filter(counts)
      .map((group) => ({ host: this.name.shown, group, record: this.records.get(group) }));
  }

  private begin(): void {
    this.report.mark('running');
    if (!this.context.settings.options.has('quiet')) this.report.say('info', `updating host ${this.name.name}`);
  }

  private async startEntry(entry: HostEntry): Promise<EntryRun> {
    const run = new EntryRun(entry, await this.connect(), this.memory, this.context);
    this.runs.push(run);
    return run;
  }

  private async connect(): Promise<Actions> {
    const { name, report } = this;
    const { settings, runtime, shellOn } = this.context;
    const { rdistd, rsyncPath, remoteLogging } = settings;
    // A host that is only looked at is left without a log too.
    const isDryRun = this.groups.every(isVerified) || settings.task === 'status';
    this.transport ??=
      rdistd === undefined
        ? new RsyncTransport(shellOn(name), rsyncPath, report.say)
        : await RdistTransport.connect(shellOn(name), rdistd, isDryRun ? undefined : remoteLogging, report.say);
    return new Actions(this.transport, { hostName: name.name, report, settings, runtime }, isDryRun);
  }

  /** Says what goes wrong, and gives whether nothing did. */
  private async guarded(work: () => Promise<void>): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (failure) {
      const { exitCode, message } = asSyncError(failure);
      const isLost = exitCode === Exit.stream || exitCode > Exit.connectTimeout;
      const cause = isLost ? `Lost connection to ${this.name.name}: ${message}` : message || 'interrupted';
      const text = exitCode === Exit.timeout ? 'Response time out' : withAdvice(cause, ADVICE);
      this.report.say('ferror', text.includes('REMOTE ERROR') ? text : `LOCAL ERROR: ${text}`);
      this.isBroken = exitCode !== Exit.fileIo;
      return false;
    }
  }

  private async end(): Promise<void> {
    const { report } = this;
    const { settings } = this.context;
    await this.close();
    if (!settings.options.has('quiet') && !settings.isSerial)
      report.say('info', `updating of ${this.name.shown} finished`);
    report.finish();
  }

  /** A host that has failed may be out of reach, and the next run clears what stays. */
  private async close(): Promise<void> {
    const { transport } = this;
    this.isEnded = true;
    for (const run of this.runs) if (!this.isBroken) await this.guarded(() => run.close());
    if (transport && !this.isBroken) await this.guarded(async () => this.logOnHost(await this.connect()));
    await transport?.close();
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
