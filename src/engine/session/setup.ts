import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { createStatistics, type EventSink, type Side } from '../core/events.ts';
import { joinPath } from '../core/path.ts';
import { linesOf } from '../core/text.ts';
import { type TextLimit, TextLimits } from '../core/text-limits.ts';
import { fromWindowsPath, shownPath } from '../core/windows.ts';
import type { RuleEnvironment } from '../filter/parse.ts';
import type { Rule } from '../filter/rule.ts';
import { derive } from '../options/derive.ts';
import { foreignTopics } from '../options/levels.ts';
import type { Settings } from '../options/settings.ts';
import { logTo } from '../report/log-file.ts';
import type { Log } from '../report/screen.ts';
import { highBytesFor } from '../report/terminal.ts';
import { bestEffort, explaining, type StorageError } from '../storage/error.ts';
import { readText } from '../storage/files/read-whole.ts';
import { orFailure } from '../storage/io.ts';
import { isSameFile } from '../storage/stamp.ts';
import type { Capabilities } from '../storage/storage.ts';
import { withFakeSuper } from '../storage/wrappers/fake-super.ts';
import { Context, type Run } from '../transfer/context.ts';
import { Outcome } from '../transfer/outcome.ts';
import { Pace } from '../transfer/pace.ts';
import { type Module, Paths } from '../transfer/paths.ts';
import { Rules } from '../transfer/rules.ts';
import { confineSourcePath, parseSourceArgument, type SourceArgument } from '../transfer/sender/scan/argument.ts';
import { homeOf } from './local-paths.ts';
import { RuleWarnings } from './rule-warnings.ts';
import type { Runtime } from './runtime.ts';

const NEEDS: [option: string, isUsed: (settings: Settings) => unknown, capability: keyof Capabilities][] = [
  ['acls', (settings) => settings.acls, 'xattrs'],
  ['xattrs', (settings) => settings.xattrs, 'xattrs'],
  ['fake-super', (settings) => settings.fakeSuper, 'xattrs'],
  ['preallocate', (settings) => settings.preallocate, 'preallocate'],
  ['no-cache', (settings) => !settings.cache, 'dropCache'],
  ['open-noatime', (settings) => settings.openNoatime, 'noAtime'],
];
const LETTERS: Partial<Record<string, string>> = { acls: '-A', xattrs: '-X' };

/** The settings that a feature may change: not those that an end was opened with, or that a server is told as typed. */
export type Changes = Partial<
  Omit<
    Settings,
    | ('asGiven' | 'fast' | 'fileSystems' | 'fakeSuper' | 'insecureLinks' | 'confineRoot' | 'from0')
    | ('listOnly' | 'userMap' | 'groupMap' | 'checksumChoice' | 'charset' | 'maxAlloc')
  >
>;

/** This process's side of a transfer before it starts: its settings, and the files that they name. */
export class Setup {
  readonly paths: Paths;
  /** For the files that options name, which are on this machine wherever the transfer's are. */
  readonly own: Paths;
  private readonly ruleWarnings: RuleWarnings;

  constructor(
    readonly settings: Settings,
    readonly runtime: Runtime,
    module?: Module,
    like?: Setup,
  ) {
    const storage = runtime.files ?? runtime.storage;
    const lacking = NEEDS.filter(([, isUsed, capability]) => isUsed(settings) && !storage.capabilities[capability]);
    if (lacking[0]) {
      const where = storage.store ? 'by this store' : 'on this system';
      const given = lacking.map(([option]) => LETTERS[option] ?? `--${option}`).join(' and ');
      throw new SyncError(Exit.unsupported, `--${lacking[0][0]} is not supported ${where}; leave out ${given}`);
    }
    if (settings.fakeSuper && storage.store)
      throw new SyncError(Exit.unsupported, '--fake-super cannot be used with a store');
    this.ruleWarnings = like?.ruleWarnings ?? new RuleWarnings();
    this.paths = like?.paths ?? new Paths(settings.fakeSuper ? withFakeSuper(storage) : storage, settings, module);
    this.own = like?.own ?? (runtime.files ? new Paths(runtime.storage, settings) : this.paths);
  }

  get ruleEnvironment(): RuleEnvironment {
    const { settings, runtime } = this;
    const { module } = this.paths;
    return {
      readFile: (path) =>
        path === '-' && runtime.input ? runtime.input.read(this.own.ruleLimit) : this.own.readRuleFile(path),
      pathOf: module ? undefined : fromWindowsPath,
      from0: settings.from0,
      deleteExcluded: settings.deleteExcluded,
      cvsIgnore: runtime.env.CVSIGNORE,
      home: module ? '/' : homeOf(runtime.env),
      discreet: runtime.input === undefined,
      warn: (message) => this.ruleWarnings.add(message),
    };
  }

  /** Shares this end's open directories, and is not to be closed. */
  derive(changes: Changes): Setup {
    return new Setup(derive(this.settings, changes), this.runtime, this.paths.module, this);
  }

  /** Call once the connection is made: from here on the end works as the user of --copy-as. */
  begin(side: Side, run: Run): Context {
    const { copyAs, removeSourceFiles } = this.settings;
    if (removeSourceFiles && side === 'receiver' && this.paths.storage.isVolatile) {
      throw new SyncError(
        Exit.unsupported,
        '--remove-source-files needs a destination that has each file on disk as it arrives',
      );
    }
    if (copyAs && !this.runtime.become) throw new SyncError(Exit.unsupported, '--copy-as is not supported here');
    if (copyAs) this.runtime.become?.(copyAs);
    this.ruleWarnings.sendTo((message) => run.emit({ type: 'problem', severity: 'warning', side, message }));
    return new Context(side, this.settings, this.paths, run);
  }

  warnOfForeignTopics(side: Side, emit: EventSink): void {
    for (const topic of foreignTopics(this.settings.debug)) {
      const message = `--debug=${topic} is not supported: it traces rsync's internals (see --debug=help)`;
      emit({ type: 'problem', severity: 'warning', side, message });
    }
  }

  rules(list: readonly Rule[]): Rules {
    const { paths, own, ruleEnvironment } = this;
    // What is read from here on is named by per-directory rules, and lies among the transfer's files.
    const readFile = paths === own ? ruleEnvironment.readFile : (path: ByteString) => paths.readRuleFile(path);
    return new Rules(list, { ...ruleEnvironment, readFile }, paths);
  }

  /** A file named in an option, or standard input. */
  readFile(
    path: ByteString,
    purpose: string,
    limit: TextLimit = TextLimits.configuration,
    exitCode: number = Exit.syntax,
  ): Buffer {
    const { input } = this.runtime;
    return explaining(
      () => (path === '-' && input ? input.read(limit) : readText(this.own.openFile(path), path, limit)),
      ({ description, errno }) =>
        new SyncError(exitCode, `failed to open ${purpose} file ${shownPath(path)}: ${description} (${errno})`),
    );
  }

  /** With its symlinks followed. Undefined if it is no directory, or is closed to this user. */
  realDirectory(path: ByteString): ByteString | undefined {
    return this.paths.source.ifOpen(this.paths.home, path, ({ path: real }) => real);
  }

  /** The --files-from list, if it is on this end. */
  readNames(): ByteString[] | undefined {
    const { filesFrom, from0 } = this.settings;
    if (!filesFrom || filesFrom.remote) return undefined;
    return linesOf(this.readFile(filesFrom.path, 'files-from', { ...TextLimits.names, from0 }), from0).filter((name) =>
      /^[^#;]/.test(name),
    );
  }

  /** A log that cannot be opened is not worth failing for: `complain` is told, and there is none. */
  openLog(complain: (line: ByteString) => void): Log | undefined {
    const { settings, own: paths } = this;
    const { logFile } = settings;
    if (logFile === undefined) return undefined;
    const failedTo = (what: string, { description, errno }: StorageError) =>
      complain(`rsync: failed to ${what} log-file ${shownPath(logFile)}: ${description} (${errno})`);
    const open = () => {
      const file = orFailure(() => paths.operator.openFile(paths.home, logFile, { append: true, wait: true }));
      if (file instanceof Error) return void failedTo('open', file);
      return { file, log: logTo(file, highBytesFor(settings, this.runtime.env), (error) => failedTo('write', error)) };
    };
    let current = open();
    if (!settings.watch || !current) return current?.log;
    // A watch outlasts the rotation of its log. If no new one can be opened, the old one serves.
    let isStuck = false;
    return (line) => {
      const named = bestEffort(() => paths.operator.at(paths.home, logFile, (holder, name) => holder.stat(name)));
      const old = current?.file;
      const held = bestEffort(() => old?.stat());
      if ((named || !isStuck) && !isSameFile(named, held)) {
        const next = open();
        isStuck = !next;
        if (next) bestEffort(() => old?.close());
        current = next ?? current;
      }
      current?.log(line);
    };
  }

  close(): void {
    for (const paths of new Set([this.paths, this.own])) paths.close();
  }
}

export function createRun(emit: EventSink, signal: AbortSignal): Run {
  return { emit, statistics: createStatistics(), outcome: new Outcome(), pace: new Pace(signal) };
}

/** With `names` from --files-from, the one path is the directory that they are in. */
export function sourcesOf(
  paths: readonly ByteString[],
  names: readonly ByteString[] | undefined,
  relative: boolean,
): SourceArgument[] {
  if (!names) return paths.map((path) => parseSourceArgument(path, relative));
  const [directory = '', another] = paths;
  if (another !== undefined) throw new UsageError('--files-from takes one source: the directory that its names are in');
  return names.map((name) => {
    const source = parseSourceArgument(confineSourcePath(name), relative);
    return { ...source, base: joinPath(directory, source.base) };
  });
}

/** Runs `work` with a signal that also fires at the time of --stop-at. */
export async function untilStopTime<T>(
  { settings, runtime }: Setup,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { stopAt } = settings;
  if (stopAt === undefined) return work(runtime.signal);
  const controller = new AbortController();
  const check = () =>
    Date.now() >= stopAt && controller.abort(new SyncError(Exit.timeout, 'stopping at requested limit'));
  const timer = setInterval(check, 200);
  return work(AbortSignal.any([runtime.signal, controller.signal])).finally(() => clearInterval(timer));
}
