import { fileURLToPath } from 'node:url';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { Change, SIGNIFICANT_CHANGES } from '../../engine/core/changes.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { type EventSink, withReason } from '../../engine/core/events.ts';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { runInternalTransfer } from '../../engine/session/internal-transfer.ts';
import { NO_DEBUGGER_PORT } from '../../engine/sys/debugger.ts';
import type { Say } from '../messages.ts';
import { hasAcl, type SourceFile } from '../source-list.ts';
import { listOf } from './file-list.ts';
import type { HostShell } from './shell.ts';
import {
  absent,
  ask,
  type Comparison,
  type Difference,
  quotePath,
  remotePath,
  type ShellResult,
  type Target,
  type Transport,
} from './transport.ts';

const NOT_FOUND = 127;
const OWN_SERVER = [process.execPath, NO_DEBUGGER_PORT, fileURLToPath(new URL('./kitesync.js', import.meta.url))]
  .map((word) => shellQuote(fromText(word)))
  .join(' ');

/** Sends what is listed, whether or not it looks the same. */
const LISTED = ['-dRI', '--no-implied-dirs'];

/** No more than is needed, since a host may support only one of the two. */
const attributeFlags = (sources: readonly SourceFile[]) => [
  ...(sources.some(({ entry }) => hasAcl(entry)) ? ['-A'] : []),
  ...(sources.some(({ entry }) => entry.extras?.xattrs?.length) ? ['-X'] : []),
];

/** What one run of the engine found, and did. */
interface Pass extends Comparison {
  readonly arrived: Set<ByteString>;
  readonly complaints: ByteString[];
  /** The host's rsync has complained, and not only the remote shell. */
  hasHostComplained?: boolean;
  failure?: SyncError;
}

/** Reaches a host through rsync's protocol, with the host's rsync or kitesync at the other end. */
export class RsyncTransport implements Transport {
  readonly maxScript = 1024 * 1024;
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
    return { differences: await this.addAttributeDifferences(target, differences), extras: pass.extras };
  }

  async apply(target: Target, differences: readonly Difference[]): Promise<Difference[]> {
    const chosen = new Set(differences.map(({ source }) => source));
    // A link can be made only to a file of the same list.
    const groups = new Set([...chosen].map(({ entry }) => entry.extras?.linkGroup));
    groups.delete(undefined);
    for (const source of groups.size > 0 ? target.list.byPath.values() : [])
      if (groups.has(source.entry.extras?.linkGroup)) chosen.add(source);
    // A directory with attributes is in both lists, so that it has its mode before anything lands in it.
    const plain = [...chosen].filter(({ hasAttributes, entry }) => !hasAttributes || isDirectory(entry.mode));
    const done = new Set(await this.send(target, plain, []));
    const marked = [...chosen].filter(({ hasAttributes }) => hasAttributes);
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

  /** Only the files that have attributes here are asked about, so that a host keeps those it has given to others. */
  private async addAttributeDifferences(target: Target, differences: Difference[]): Promise<Difference[]> {
    const known = new Map(differences.map((difference) => [difference.source, difference]));
    const isReplaced = (each?: Difference) => each?.isAbsent || each?.content || each?.isNewer;
    const asked = target.list.withAttributes.filter((source) => !isReplaced(known.get(source)));
    if (asked.length === 0) return differences;
    const pass = await this.pass(target, ['-dRn', '--no-implied-dirs', ...attributeFlags(asked)], new Set(asked));
    if (pass.failure)
      this.say('warning', `Warning: attributes were not compared: ${pass.complaints[0] ?? pass.failure.message}`);
    for (const { source, attributes } of pass.differences)
      if (attributes) known.set(source, { ...known.get(source), source, attributes });
    return [...target.list.byPath.values()].flatMap((source) => known.get(source) ?? []);
  }

  private async send(target: Target, sources: readonly SourceFile[], more: string[]): Promise<SourceFile[]> {
    if (sources.length === 0) return [];
    return (await this.push(target, [...LISTED, ...more], new Set(sources))).map(({ source }) => source);
  }

  /** A host that cannot take the attributes gets the files without, and that is said. */
  private async sendWithAttributes(target: Target, sources: readonly SourceFile[]): Promise<SourceFile[]> {
    const flags = attributeFlags(sources);
    const pass = await this.attemptPush(target, [...LISTED, ...flags], new Set(sources));
    if (pass.failure) {
      const reason = pass.complaints[0] ?? pass.failure.message;
      for (const { local } of sources)
        this.say('warning', `${local}: Warning: its attributes may not have been carried: ${reason}`);
      // Those that have landed keep what they were given.
      const rest = sources.filter(({ path, entry }) => !pass.arrived.has(path) && !isDirectory(entry.mode));
      return [...sources.filter(({ path }) => pass.arrived.has(path)), ...(await this.send(target, rest, []))];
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

  private async attemptPush(target: Target, mode: string[], chosen?: ReadonlySet<SourceFile>): Promise<Pass> {
    const { options, directory } = target;
    // Given to the receiver alone, --remove-source-files removes nothing, and has it confirm each file that is in place.
    const words = [
      ...mode,
      chosen !== undefined && '-M--remove-source-files',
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

  private async push(target: Target, mode: string[], chosen?: ReadonlySet<SourceFile>): Promise<Difference[]> {
    const { directory } = target;
    const pass = await this.attemptPush(target, mode, chosen);
    this.conclude(pass);
    // To have each file of a whole tree confirmed costs more than to look again after a failure.
    if (pass.failure && !chosen) {
      const wrong = new Set((await this.pass(target, ['-rn'])).differences.map(({ source }) => source));
      for (const { source } of pass.differences) if (!wrong.has(source)) pass.arrived.add(source.path);
    }
    const done = pass.differences.filter(
      ({ source, isAbsent, content }) =>
        !(isRegular(source.entry.mode) && (isAbsent || content)) || pass.arrived.has(source.path) || !pass.failure,
    );
    for (const { source, isAbsent, mode: isChmod } of done.filter((each) => isDirectory(each.source.entry.mode))) {
      const act = isAbsent ? 'mkdir' : isChmod ? `chmod to ${(source.entry.mode & 0o7777).toString(8)}` : 'chown';
      this.say('notice', `${this.shell.name.name}: ${remotePath(directory, source.path)}: ${act}`);
    }
    return done;
  }

  /** rsync makes only the last directory of a destination. */
  private async lacksDirectory({ directory }: Target, { failure }: Pass): Promise<boolean> {
    const isSuspect = [Exit.fileSelection, Exit.fileIo, Exit.stream].some((code) => code === failure?.exitCode);
    return isSuspect && (await ask(this, [`test -e ${quotePath(directory)} || echo missing`]))[0] === 'missing';
  }

  private conclude({ complaints, failure, hasHostComplained }: Pass, isExplained = false): void {
    const { name } = this.shell.name;
    const isPartial = failure?.exitCode === Exit.partial || failure?.exitCode === Exit.vanished;
    if (failure && !isPartial && hasHostComplained && failure.exitCode !== Exit.timeout)
      throw new SyncError(Exit.fileIo, `REMOTE ERROR: ${complaints.join('; ')}`);
    if (failure && !isPartial) throw new SyncError(failure.exitCode, complaints.join('; ') || failure.message);
    const lines = complaints.filter((line) => !(isExplained && line.includes('could not make way')));
    if (failure && !isExplained && lines.length === 0) lines.push('some files were not transferred');
    for (const line of lines)
      this.say(
        failure ? 'nerror' : 'warning',
        line.startsWith('LOCAL') ? line : `${name}: ${failure ? 'REMOTE ERROR: ' : ''}${line}`,
      );
  }

  private async pass(
    target: Target,
    more: readonly (string | false)[],
    chosen?: ReadonlySet<SourceFile>,
  ): Promise<Pass> {
    const { shell, programs } = this;
    const { list, options, directory } = target;
    const pass: Pass = { differences: [], extras: [], arrived: new Set(), complaints: [] };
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
    const transfer = {
      words,
      connect,
      lists: (channel: Parameters<typeof listOf>[0]) => listOf(channel, list, chosen),
      onEvent: listener(target, pass, complain),
    };
    pass.failure = await runInternalTransfer(transfer, {
      ...shell.runtime,
      env: {},
      storage: { ...storage, accounts: { ...(target.accounts ?? storage.accounts), ...nameless } },
    }).then(() => undefined, asSyncError);
    if (pass.failure?.exitCode !== NOT_FOUND || programs.length === 1) return pass;
    programs.shift();
    return this.pass(target, more, chosen);
  }
}

function listener({ list }: Target, pass: Pass, complain: (line: ByteString) => void): EventSink {
  const seen = new Set<SourceFile>();
  // The host confirms every file, and few of them are news.
  const changed = new Set<Entry>();
  return (event) => {
    if (event.type === 'deleted') pass.extras.push(event.path.replace(/^\.\//, ''));
    else if (event.type === 'arrived' && changed.has(event.entry)) pass.arrived.add(pathOf(event.entry));
    else if (event.type === 'problem') complain(`LOCAL ERROR: ${withReason(event.message, event.cause)}`);
    else if (event.type === 'peer-text') {
      const line = event.text.replace(/\n$/, '');
      const source = line.endsWith(' is newer') ? list.byPath.get(line.slice(0, -' is newer'.length)) : undefined;
      if (source) pass.differences.push({ source, isNewer: true });
      else if (event.stream === 'error') complain(line);
    } else if (event.type === 'item' && (event.changes & SIGNIFICANT_CHANGES || event.linkedTo)) {
      const source = list.byPath.get(pathOf(event.entry));
      const has = (bits: number) => (event.changes & bits) !== 0;
      if (!source || seen.size === seen.add(source).size) return;
      changed.add(event.entry);
      const content = has(Change.transfer | Change.value) || Boolean(event.linkedTo);
      pass.differences.push({
        source,
        isAbsent: has(Change.created),
        content,
        mode: has(Change.permissions),
        owner: has(Change.owner),
        group: has(Change.group),
        attributes: has(Change.acl | Change.xattr),
      });
    }
  };
}
