import type { ByteString } from '../core/bytes.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import { SyncError } from '../core/errors.ts';
import type { EventSink, NoticeKind, Side, Statistics } from '../core/events.ts';
import type { Filter } from '../filter/filter.ts';
import { isDryRun, type Settings } from '../options/settings.ts';
import { LinuxIo } from '../storage/backends/linux/io.ts';
import { explaining } from '../storage/error.ts';
import { asFailure, Io } from '../storage/io.ts';
import type { Identity, OpenOptions, Storage } from '../storage/storage.ts';
import { loadLibc } from '../sys/libc.ts';
import type { Outcome } from './outcome.ts';
import type { Pace } from './pace.ts';
import type { Paths } from './paths.ts';
import type { SumCache } from './sum-cache.ts';
import { Turn } from './turn.ts';

/** What the two ends of a local copy have in common, and what one end of a wire has to itself. */
export interface Run {
  readonly emit: EventSink;
  readonly statistics: Statistics;
  readonly outcome: Outcome;
  readonly pace: Pace;
  readonly sums?: SumCache | undefined;
  readonly io?: Io;
}

const AT_ONCE = new Turn();

/** `peers` is 1 if another process, which may need a core of this machine, is the other end. */
export function openIo({ jobs, threads }: Settings, ends: readonly Paths[], { peers }: { peers: number }): Io {
  const module = ends[0]?.module;
  const maxJobs = module?.maxJobs || Infinity;
  const stores = ends.flatMap(({ storage }) => storage.store?.concurrency ?? []);
  if (stores.length > 0) return new Io(Math.min(jobs ?? maxJobs, maxJobs, ...stores), true);
  if (!loadLibc()) return new Io(Math.min(jobs ?? 1, maxJobs));
  // A daemon has a worker for each core, and one in a chroot could not start a thread.
  return new LinuxIo({ jobs, maxJobs, peers }, module ? 'never' : threads);
}

/** A context without its ways of reporting, for what several jobs share: each reports through its own. */
export type Shared = Omit<Context, 'emit' | 'fail' | 'warn' | 'notice' | 'excludes' | 'debug' | 'turn'>;

/** Everything that one end of a transfer works with, and its ways of reporting. */
export class Context implements Run {
  readonly emit: EventSink;
  readonly statistics: Statistics;
  readonly outcome: Outcome;
  readonly pace: Pace;
  readonly sums: SumCache | undefined;
  readonly paths: Paths;
  readonly storage: Storage;
  readonly io: Io;
  readonly identity: Identity;
  /** Whether to attempt what only the super-user may do. */
  readonly isSuper: boolean;
  /** Whether to pretend. Its `paths` then refuse every write, so that a forgotten check can change nothing. */
  readonly isDryRun: boolean;
  readonly readOptions: OpenOptions;

  /** `like` is a context of the same end, whose findings need not be made again. */
  constructor(
    readonly side: Side,
    readonly settings: Settings,
    paths: Paths,
    run: Run,
    like?: Context,
    readonly turn = AT_ONCE,
  ) {
    ({ emit: this.emit, statistics: this.statistics, outcome: this.outcome, pace: this.pace, sums: this.sums } = run);
    this.isDryRun = isDryRun(settings, side);
    this.paths = this.isDryRun ? paths.readOnly : paths;
    this.storage = this.paths.storage;
    this.io = run.io ?? openIo(settings, [paths], { peers: 1 });
    this.readOptions = like?.readOptions ?? { noAtime: settings.openNoatime };
    this.identity = like?.identity ?? this.storage.identity();
    this.isSuper = settings.fakeSuper || (settings.superUser ?? this.identity.uid === 0);
  }

  with({ emit = this.emit, outcome = this.outcome, io = this.io }: Partial<Run>, turn = this.turn): Context {
    const { statistics, pace, sums } = this;
    return new Context(this.side, this.settings, this.paths, { emit, statistics, outcome, pace, sums, io }, this, turn);
  }

  /** The same, for a job: its events wait for its turn. */
  inTurn(turn: Turn): Context {
    return this.with({ emit: (event) => turn.run(() => this.emit(event)) }, turn);
  }

  /** Reports a failure that the transfer survives. A `cause` that is not a storage error is thrown on. */
  fail(message: ByteString, cause?: unknown): void {
    this.problem('error', message, cause);
    this.outcome.failed = true;
  }

  warn(message: ByteString, cause?: unknown): void {
    this.problem('warning', message, cause);
  }

  /** The error that ends the transfer because of `cause`, for the caller to throw. */
  fatal(exitCode: number, message: ByteString, cause: unknown): SyncError {
    const { description, errno } = asFailure(cause);
    return new SyncError(exitCode, `[${this.side}] ${message}: ${description} (${errno})`);
  }

  /** Runs `action`, which may wait, and ends the transfer if the storage fails. */
  orFatal<T>(exitCode: number, message: ByteString, action: () => T): T {
    return explaining(action, (failure) => this.fatal(exitCode, message, failure));
  }

  /** False, once reported, for a file that a transfer which is held to a plan has to leave as it is. */
  mayWrite(entry: Entry, isThere: boolean): boolean {
    if (this.settings.bounds?.mayWrite(entry, isThere) !== false) return true;
    this.fail(`"${pathOf(entry)}" has changed since the plan was made, and is left alone; run again`);
    return false;
  }

  notice(kind: NoticeKind, path: ByteString, detail?: ByteString): void {
    this.emit({ type: 'notice', kind, path, detail });
  }

  /** Asks the filter, and tells which rule answered if anyone wants to know. */
  excludes(filter: Filter, path: ByteString, isDirectory: boolean, skipsPerishable = false): boolean {
    const rule = filter.match(path, isDirectory, skipsPerishable);
    if (rule && (this.settings.debug.filter || this.settings.citesRules))
      this.emit({ type: 'filtered', side: this.side, path, isDirectory, rule });
    return rule?.include === false;
  }

  debug(topic: string, level: number, describe: () => ByteString): void {
    if ((this.settings.debug[topic] ?? 0) >= level) this.emit({ type: 'debug', topic, message: describe() });
  }

  private problem(severity: 'warning' | 'error', message: ByteString, cause: unknown): void {
    const reason = cause === undefined ? undefined : asFailure(cause);
    this.emit({ type: 'problem', severity, side: this.side, message, cause: reason });
  }
}
