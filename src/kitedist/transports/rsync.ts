import { fileURLToPath } from 'node:url';
import { runInternalTransfer } from '../../client/internal-transfer.ts';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { type EventSink, withReason } from '../../engine/core/events.ts';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { Plan, type Step } from '../../engine/plan/plan.ts';
import { isChange, recordInto } from '../../engine/plan/record.ts';
import { NO_DEBUGGER_PORT } from '../../engine/sys/debugger.ts';
import type { Say } from '../messages.ts';
import type { SourceFile } from '../source-list.ts';
import { listOf } from './file-list.ts';
import type { HostShell } from './shell.ts';
import { ask, quotePath, type ShellResult } from './shell-text.ts';
import { absent, type Comparison, type Difference, remotePath, type Target, type Transport } from './transport.ts';

const NOT_FOUND = 127;
const OWN_SERVER = [process.execPath, NO_DEBUGGER_PORT, fileURLToPath(new URL('./kitesync.js', import.meta.url))]
  .map((word) => shellQuote(fromText(word)))
  .join(' ');

/** Sends what is listed, whether or not it looks the same. */
const LISTED = ['-dRI', '--no-implied-dirs'];

/** Compares what is listed. */
const LISTED_DRY = ['-dRn', '--no-implied-dirs'];

/** No more than is needed, since a host may support only one of the two. */
const attributeFlags = ({ attributes }: Target, sources: readonly SourceFile[]) =>
  ['A', 'X']
    .filter((kind) => sources.some((source) => attributes.get(source)?.includes(kind)))
    .map((kind) => `-${kind}`);

const isPartial = ({ exitCode }: SyncError) => exitCode === Exit.partial || exitCode === Exit.vanished;

/** What one run of the engine found, and did. */
interface Pass extends Comparison {
  readonly complaints: ByteString[];
  /** The host's rsync has complained, and not only the remote shell. */
  hasHostComplained?: boolean;
  failure?: SyncError;
}

/** Reaches a host through rsync's protocol, with the host's rsync or kitesync at the other end. */
export class RsyncTransport implements Transport {
  readonly maxScript = 1024 * 1024;
  readonly carriesAttributes = true;
  private readonly programs: ByteString[];

  constructor(
    private readonly shell: HostShell,
    rsyncPath: ByteString | undefined,
    private readonly say: Say,
  ) {
    this.programs = rsyncPath ? [rsyncPath] : shell.isLocal ? [OWN_SERVER] : ['rsync', 'kitesync'];
  }

  async compare(target: Target): Promise<Comparison> {
    const { options, list } = target;
    const words = [
      '-rn',
      options.has('compare') && '-c',
      options.has('remove') && '--delete',
      ...(options.has('younger') ? ['-u', '--info=skip'] : []),
    ];
    const pass = await this.pass(target, words);
    if (await this.lacksDirectory(target, pass))
      return { differences: [...list.byPath.values()].map(absent), extras: [] };
    // A dry run that meets a directory in a file's way leaves that file out, and the real one says why.
    const blocked = pass.complaints.flatMap(
      (line) => list.byPath.get(/could not make way for new [a-z ]+: (.*)/s.exec(line)?.[1] ?? '\0') ?? [],
    );
    this.conclude(pass, blocked.length > 0);
    const differences = [...pass.differences, ...blocked.map(absent)];
    return { differences: await this.lookCloser(target, differences), extras: pass.extras };
  }

  async apply(target: Target, differences: readonly Difference[]): Promise<Difference[]> {
    const chosen = new Set(differences.map(({ source }) => source));
    // A link can be made only to a file of the same list.
    const groups = new Set([...chosen].map(({ entry }) => entry.extras?.linkGroup));
    groups.delete(undefined);
    for (const source of groups.size > 0 ? target.list.byPath.values() : [])
      if (groups.has(source.entry.extras?.linkGroup)) chosen.add(source);
    // A directory with attributes is in both lists, so that it has its mode before anything lands in it.
    const plain = [...chosen].filter((source) => !target.attributes.has(source) || isDirectory(source.entry.mode));
    const done = new Set(await this.send(target, plain));
    const marked = [...chosen].filter((source) => target.attributes.has(source));
    for (const source of marked.length > 0 ? await this.sendWithAttributes(target, marked) : []) done.add(source);
    return differences.filter(({ source }) => done.has(source));
  }

  sync(target: Target): Promise<Difference[]> {
    return this.push(target, ['-r']);
  }

  run(script: ByteString): Promise<ShellResult> {
    return this.shell.run(script);
  }

  close(): Promise<void> {
    return this.shell.close();
  }

  /** Adds the differences in content and in attributes, which are looked for only in the files that the target names. */
  private async lookCloser(target: Target, differences: Difference[]): Promise<Difference[]> {
    const known = new Map(differences.map((difference) => [difference.source, difference]));
    const isReplaced = (each?: Difference) => each?.isAbsent || each?.content || each?.isNewer;
    const staying = (sources: Iterable<SourceFile>) => [...sources].filter((source) => !isReplaced(known.get(source)));
    const doubted = target.options.has('compare') ? [] : staying(target.doubted);
    if (doubted.length > 0) {
      const pass = await this.pass(target, [...LISTED_DRY, '-c'], doubted);
      this.conclude(pass);
      for (const { source, content } of pass.differences)
        if (content) known.set(source, { ...known.get(source), source, content });
    }
    const asked = staying(target.attributes.keys());
    if (asked.length > 0) {
      const pass = await this.pass(target, [...LISTED_DRY, ...attributeFlags(target, asked)], asked);
      if (pass.failure)
        this.say('warning', `Warning: attributes were not compared: ${pass.complaints[0] ?? pass.failure.message}`);
      for (const { source, attributes } of pass.differences)
        if (attributes) known.set(source, { ...known.get(source), source, attributes });
    }
    return [...target.list.byPath.values()].flatMap((source) => known.get(source) ?? []);
  }

  private async send(target: Target, sources: readonly SourceFile[]): Promise<SourceFile[]> {
    return sources.length > 0 ? (await this.push(target, LISTED, sources)).map(({ source }) => source) : [];
  }

  /** A host that cannot take the attributes gets the files without, and that is said. */
  private async sendWithAttributes(target: Target, sources: readonly SourceFile[]): Promise<SourceFile[]> {
    const flags = attributeFlags(target, sources);
    const pass = await this.attemptPush(target, [...LISTED, ...flags], sources);
    if (pass.failure) {
      const reason = pass.complaints[0] ?? pass.failure.message;
      for (const { local } of sources)
        this.say('warning', `${local}: Warning: its attributes may not have been carried: ${reason}`);
      // Those that have landed keep what they were given.
      const rest = await this.notArrived(target, sources);
      return [...sources.filter((source) => !rest.has(source)), ...(await this.send(target, [...rest]))];
    }
    // Without root, rsync drops all but the user's attributes in silence.
    const privileged = sources.flatMap(({ local, entry }) =>
      (entry.extras?.xattrs ?? []).filter(({ name }) => !name.startsWith('user.')).map(({ name }) => ({ local, name })),
    );
    if (privileged.length > 0 && (await ask(this, ['id -u']))[0] !== '0') {
      for (const { local, name } of privileged)
        this.say('warning', `${local}: Warning: ${name} was not carried, since the login is not root`);
    }
    return pass.differences.map(({ source }) => source);
  }

  private async attemptPush(target: Target, mode: string[], chosen?: readonly SourceFile[]): Promise<Pass> {
    const { options, directory } = target;
    const words = [
      ...mode,
      // Each host's stream is compressed on its own, so the fastest level serves best.
      !this.shell.isLocal && '--compress-level=1',
      options.has('sparse') && '-S',
      ...(options.has('savetargets') ? ['-b', '--suffix=.OLD'] : []),
    ];
    let pass = await this.pass(target, words, chosen);
    if (
      (await this.lacksDirectory(target, pass)) &&
      (await this.run(`mkdir -p ${quotePath(directory)}`)).status === 0
    ) {
      this.say('notice', `${this.shell.name.name}: ${directory}: mkdir`);
      pass = await this.pass(target, words, chosen);
    }
    return pass;
  }

  private async push(target: Target, mode: string[], chosen?: readonly SourceFile[]): Promise<Difference[]> {
    const { directory, options } = target;
    const pass = await this.attemptPush(target, mode, chosen);
    this.conclude(pass);
    const missed = await this.notArrived(target, pass.failure ? pass.differences.map(({ source }) => source) : []);
    const done = pass.differences.filter(({ source }) => !missed.has(source));
    for (const { source, isAbsent, mode: isChmod } of done.filter((each) => isDirectory(each.source.entry.mode))) {
      const act = isAbsent ? 'mkdir' : isChmod ? `chmod to ${(source.entry.mode & 0o7777).toString(8)}` : 'chown';
      if (!options.has('quiet'))
        this.say('notice', `${this.shell.name.name}: ${remotePath(directory, source.path)}: ${act}`);
    }
    return done;
  }

  /**
   * After a failure, those of the sources that the host does not have. It is not asked to confirm each file as it lands,
   * since rsync then waits for ever once it has failed to create fifty.
   */
  private async notArrived(target: Target, sources: readonly SourceFile[]): Promise<Set<SourceFile>> {
    const doubted = sources.filter(({ entry }) => isRegular(entry.mode));
    if (sources.length === 0) return new Set();
    const { differences, failure } = await this.pass({ ...target, doubted }, [...LISTED_DRY, '-c'], sources);
    const wrong = differences.filter(({ isAbsent, content }) => isAbsent || content).map(({ source }) => source);
    return new Set(failure && !isPartial(failure) ? sources : wrong);
  }

  /** rsync makes only the last directory of a destination. */
  private async lacksDirectory({ directory }: Target, { failure }: Pass): Promise<boolean> {
    const isSuspect = [Exit.fileSelection, Exit.fileIo, Exit.stream].some((code) => code === failure?.exitCode);
    return isSuspect && (await ask(this, [`test -e ${quotePath(directory)} || echo missing`]))[0] === 'missing';
  }

  private conclude({ complaints, failure, hasHostComplained }: Pass, isExplained = false): void {
    const { name } = this.shell.name;
    if (failure && !isPartial(failure) && hasHostComplained && failure.exitCode !== Exit.timeout)
      throw new SyncError(Exit.fileIo, `REMOTE ERROR: ${complaints.join('; ')}`);
    if (failure && !isPartial(failure)) throw new SyncError(failure.exitCode, complaints.join('; ') || failure.message);
    const lines = complaints.filter((line) => !(isExplained && line.includes('could not make way')));
    if (failure && !isExplained && lines.length === 0) lines.push('some files were not transferred');
    for (const line of lines)
      this.say(
        failure ? 'nerror' : 'warning',
        line.startsWith('LOCAL') ? line : `${name}: ${failure ? 'REMOTE ERROR: ' : ''}${line}`,
      );
  }

  private async pass(target: Target, more: readonly (string | false)[], chosen?: readonly SourceFile[]): Promise<Pass> {
    const { shell, programs } = this;
    const { list, options, directory } = target;
    const pass: Pass = { differences: [], extras: [], complaints: [] };
    if (list.byPath.size === 0) return pass;
    const complain = (line: ByteString) => {
      pass.hasHostComplained ||= line.startsWith('rsync: ');
      if (!/^rsync (error|warning):/.test(line)) pass.complaints.push(line.replace(/^rsync: (\[\w+\] )?/, ''));
    };
    const { storage } = shell.runtime;
    const nameless = {
      ...(options.has('numchkowner') && { userName: () => undefined }),
      ...(options.has('numchkgroup') && { groupName: () => undefined }),
    };
    const words = [
      '-lptgoOJi',
      ...(list.hasHardLinks ? ['-H'] : []),
      '--no-inc-recursive',
      `--timeout=${shell.timeout}`,
      ...more.filter((word) => word !== false),
      '--',
      '.',
      `host:${directory.replace(/^:/, './:')}/`,
    ];
    const connect = (serverWords: readonly ByteString[]) => {
      this.say('debug', `${programs[0]} ${serverWords.join(' ')}`);
      return shell.start([programs[0], ...serverWords].join(' '), complain);
    };
    const plan = new Plan();
    const record = recordInto(plan, (step) => isChange(step) || step.reason === 'skipped-newer');
    const onEvent: EventSink = (event) => {
      if (event.type === 'problem') complain(`LOCAL ERROR: ${withReason(event.message, event.cause)}`);
      else if (event.type === 'peer-text' && event.stream === 'error') complain(event.text.replace(/\n$/, ''));
      record(event);
    };
    const lists = (channel: Parameters<typeof listOf>[0]) => listOf(channel, target, chosen && sending(chosen));
    const accounts = { ...(target.accounts ?? storage.accounts), ...nameless };
    const runtime = { ...shell.runtime, env: {}, storage: { ...storage, accounts } };
    pass.failure = await runInternalTransfer({ words, connect, lists, onEvent }, runtime).then(
      () => undefined,
      asSyncError,
    );
    for (const step of plan) {
      const source = list.byPath.get(step.path);
      if (step.action === 'remove') pass.extras.push(step.path);
      else if (source) pass.differences.push(differenceOf(source, step));
    }
    if (pass.failure?.exitCode !== NOT_FOUND || programs.length === 1) return pass;
    programs.shift();
    return this.pass(target, more, chosen);
  }
}

function differenceOf(source: SourceFile, { changes, linkedTo, reason }: Step): Difference {
  if (reason) return { source, isNewer: true };
  const has = (bits: number) => (changes & bits) !== 0;
  return {
    source,
    isAbsent: has(Change.created),
    content: has(Change.transfer | Change.value) || Boolean(linkedTo),
    mode: has(Change.permissions),
    owner: has(Change.owner),
    group: has(Change.group),
    attributes: has(Change.acl | Change.xattr),
  };
}

/** A plan that sends these, whatever the host has. */
function sending(sources: Iterable<SourceFile>): Plan {
  const plan = new Plan();
  for (const { path, entry } of sources)
    plan.add({ path, action: 'update', isDirectory: isDirectory(entry.mode), changes: 0, bytes: entry.size });
  return plan;
}
