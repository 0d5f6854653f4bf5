import type { ByteString } from '../../../core/bytes.ts';
import { clock } from '../../../core/clock.ts';
import type { EventSink } from '../../../core/events.ts';
import type { Rule } from '../../../filter/rule.ts';
import type { RunTransfer, Transfer } from '../../transfer.ts';
import { Changes } from './changes.ts';
import { sharedFileSystemOf } from './disk.ts';
import { GitFiles } from './git-files.ts';
import { SourceGuard } from './guard.ts';
import { ownOutput, rulesAgainstDestination } from './own-files.ts';
import { type Batch, mayDelete, type PassListener } from './passes.ts';
import { Poller } from './poller.ts';
import { Extent } from './scope.ts';
import { Survey } from './survey.ts';
import { SourceWalk } from './walk.ts';
import { Watches } from './watches.ts';

const USUAL_DELAY_SECONDS = 0.05;
const FALLBACK_POLL_SECONDS = 5;
/** How often what gives no event is looked at: the way to a source, and git's files. */
const CHECK_MILLISECONDS = { present: 5000, absent: 500 } as const;

/** Follows the sources, by events or by polling, and makes batches of their changes. */
export class Monitor implements PassListener {
  readonly guard: SourceGuard;
  private changes = new Changes();
  private readonly walk: SourceWalk;
  private readonly watches: Watches;
  private readonly poller: Poller;
  private readonly survey: Survey;
  private readonly gitFiles: GitFiles | undefined;
  /** The transfer's, and those that keep it out of its own destination. */
  private readonly ownRules: readonly Rule[];
  private pollSeconds: number | undefined;
  private pollAt = 0;
  private checkedAt = Date.now();
  private absence: ByteString | undefined;
  private substitution: ByteString | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
    private readonly next: RunTransfer,
  ) {
    const { settings } = transfer.end;
    const isOwnOutput = ownOutput(transfer);
    this.walk = new SourceWalk(transfer);
    this.ownRules = this.walk.rules = [...rulesAgainstDestination(transfer, this.walk.sources), ...transfer.rules];
    this.guard = new SourceGuard(this.walk.sources, settings);
    this.gitFiles = settings.gitignore ? new GitFiles() : undefined;
    this.pollSeconds = settings.watchPoll;
    this.poller = new Poller(this.walk, isOwnOutput);
    this.watches = new Watches({
      pending: () => this.changes,
      isRuleFile: (name) => this.walk.ruleFiles.has(name),
      onLost: (path) => this.guard.noteLost(path),
      onEvents: () => this.wake?.(),
      onFailure: (reason) => {
        this.pollSeconds = FALLBACK_POLL_SECONDS;
        this.warn(`${reason}; polling every ${FALLBACK_POLL_SECONDS} s instead`);
      },
    });
    this.survey = new Survey(settings, this.walk, this.watches, {
      isOwnOutput,
      onDirectory: (path) => this.gitFiles?.lookIn(path),
      onDevice: (path) => this.noteDevice(path),
    });
  }

  get isIdle(): boolean {
    return this.changes.isEmpty;
  }

  start(): void {
    if (this.pollSeconds === undefined) this.watches.listen();
    this.changes.touch('', Extent.tree);
    this.changes.hurry();
  }

  /** Waits until changes have gathered, or at most until `deadline`, and never while a source is away. */
  async take(deadline = Number.POSITIVE_INFINITY): Promise<Changes> {
    const { settings } = this.transfer.end;
    const delay = (settings.watchDelay ?? USUAL_DELAY_SECONDS) * 1000;
    for (;;) {
      this.transfer.signal.throwIfAborted();
      if (!this.checkSources()) {
        await this.sleep(CHECK_MILLISECONDS.absent);
        continue;
      }
      if (this.changes.isEmpty || this.changes.scope.isWhole) await this.renewGitRules(this.changes);
      if (this.pollSeconds !== undefined && clock() >= this.pollAt) {
        await this.poller.poll(this.changes);
        this.pollAt = clock() + this.pollSeconds * 1000;
      }
      const { changes } = this;
      const dueAt = Math.min(changes.dueAt(delay, mayDelete(settings)), deadline);
      if (clock() >= dueAt) {
        this.changes = new Changes();
        return changes;
      }
      const pollAt = this.pollSeconds === undefined ? dueAt : this.pollAt;
      await this.sleep(Math.min(Math.min(dueAt, pollAt) - clock(), CHECK_MILLISECONDS.present), true);
    }
  }

  putBack(changes: Changes): void {
    this.changes.addAll(changes);
  }

  /** Undefined if the changes come to nothing. */
  async prepare(changes: Changes): Promise<Batch | undefined> {
    const { settings } = this.transfer.end;
    const { walk } = this;
    if (mayDelete(settings)) {
      changes.scope.addAll(changes.shrunk);
      // A receiver learns of its file system, and of the top's rule files, as it deletes there.
      if (settings.oneFileSystem || walk.ruleFiles.size > 0)
        for (const { parts } of walk.sources) changes.scope.add(parts.join('/'), Extent.listing);
    }
    let findings = await this.survey.run(changes);
    while (await this.renewGitRules(changes)) findings = await this.survey.run(changes);
    if (!findings.isWorthSending) return undefined;
    const withholdsDeletion = this.substitution !== undefined;
    return { scope: changes.scope, rules: walk.rules, rewritten: findings.rewritten, withholdsDeletion };
  }

  onMissing(path: ByteString): void {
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

  close(): void {
    this.watches.close();
  }

  /** Whether all of them are there. */
  private checkSources(): boolean {
    const { absence, substitution, hasChanged } = this.guard.check();
    if (absence && !this.absence) this.warn(`${absence}; nothing is sent or deleted until it is back`);
    if (hasChanged || absence || substitution !== this.substitution)
      this.changes.doubt('', Extent.tree, this.checkedAt);
    this.absence = absence;
    if (absence) return false;
    if (substitution && !this.substitution && mayDelete(this.transfer.end.settings))
      this.warn(`${substitution}; nothing is deleted until it is back, or the watch is started again`);
    [this.substitution, this.checkedAt] = [substitution, Date.now()];
    return true;
  }

  private noteDevice(path: ByteString): void {
    this.guard.noteMountPoint(path);
    const shared = this.pollSeconds === undefined && sharedFileSystemOf(path);
    if (shared) this.warn(`"${path}" is on ${shared}, where only --watch-poll sees what other machines change`);
  }

  /** Says whether the rules are other than they were. All must then be scanned again. */
  private async renewGitRules(changes: Changes): Promise<boolean> {
    const { gitFiles, walk } = this;
    if (!gitFiles?.areChanged) return false;
    const { gitignoreRulesFor } = await import('../gitignore.ts');
    const before = JSON.stringify(walk.rules);
    try {
      gitFiles.accept();
      const transfer = { ...this.transfer, rules: this.ownRules };
      walk.rules = await gitignoreRulesFor(transfer, this.emit, this.next, gitFiles.noteRead);
    } catch (failure) {
      gitFiles.reject();
      throw failure;
    }
    if (JSON.stringify(walk.rules) === before) return false;
    changes.touch('', Extent.tree);
    return true;
  }
}
