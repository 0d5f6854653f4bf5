import { randomBytes } from 'node:crypto';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { isDirectory, isSymlink, PERMISSION_BITS } from '../../engine/core/mode.ts';
import { cached } from '../../engine/core/once.ts';
import { explaining, type StorageError } from '../../engine/storage/error.ts';
import { copyRange } from '../../engine/storage/files/read-range.ts';
import type { File } from '../../engine/storage/storage.ts';
import type { Say } from '../messages.ts';
import { Declined, RdistClient } from '../protocol/client.ts';
import { Bit, fitsRecord, MAX_SHELL_TEXT, Reply, spellId } from '../protocol/records.ts';
import type { SourceFile } from '../source-list.ts';
import { RdistComparer } from './rdist-compare.ts';
import type { HostShell } from './shell.ts';
import { ask, quotePath, type ShellResult, which } from './shell-text.ts';
import { type Comparison, type Difference, remotePath, type Target, type Transport } from './transport.ts';

const MAX_LINES = 1_000_000;
const PASSED_ON = ['savetargets', 'nochkowner', 'nochkmode', 'nochkgroup', 'numchkowner', 'numchkgroup'] as const;

/** Reaches a host through rdist's protocol 6, with an rdistd at the other end. */
export class RdistTransport implements Transport {
  /** Backslashes may have to be doubled. */
  readonly maxScript = MAX_SHELL_TEXT - 100;
  readonly carriesAttributes = false;
  private readonly names = new Map<string, (ByteString | undefined)[]>();
  /** The login's user and group, as a file's header spells them. */
  private uploader: ByteString | undefined;

  private constructor(
    public client: RdistClient,
    private readonly reconnect: () => Promise<RdistClient>,
    private readonly shell: HostShell,
    readonly say: Say,
  ) {}

  static async connect(shell: HostShell, rdistd: ByteString, remoteLogging: ByteString | undefined, say: Say) {
    const connect = () => greeted(shell, rdistd, remoteLogging, say);
    return new RdistTransport(await connect(), connect, shell, say);
  }

  compare(target: Target): Promise<Comparison> {
    return new RdistComparer(this, target).run();
  }

  async apply(target: Target, differences: readonly Difference[]): Promise<Difference[]> {
    const blocked = await this.findBlocked(target, differences);
    const firstLinks = new Map<number | undefined, SourceFile>();
    const sending = new Set(differences.map(({ source }) => source));
    for (const source of target.list.byPath.values())
      if (!sending.has(source)) firstLinks.set(source.entry.extras?.linkGroup, source);
    const failed = new Set<ByteString>();
    const done: Difference[] = [];
    for (const difference of differences) {
      const { source } = difference;
      const group = source.entry.extras?.linkGroup;
      const first = group === undefined ? undefined : firstLinks.get(group);
      // Below a directory that is still a symlink, files would land somewhere else.
      const isDone =
        !failed.has(source.entry.parent || '.') &&
        !blocked.has(source) &&
        (await this.attempt(() => this.send(target, source, first)));
      if (isDone && source.hasAttributes)
        this.say('warning', `${source.local}: Warning: rdist's protocol does not carry its ACL or extended attributes`);
      if (isDone) done.push(difference);
      else failed.add(source.path);
      if (isDone && !first) firstLinks.set(group, source);
    }
    return done;
  }

  async run(script: ByteString): Promise<ShellResult> {
    const { client } = this;
    const text = client.isOpenbsd ? script.replaceAll('\\', '\\\\') : script;
    if (!fitsRecord(text)) return this.runFromFile(script);
    const lines: ByteString[] = [];
    client.send('S', text);
    for (;;) {
      const message = await client.reply().catch((failure) => this.replaceSilentClient(failure));
      if (message.type === Reply.ack) return { status: 0, lines };
      if (message.type !== Reply.log)
        return { status: Number(/shell returned (\d+)/.exec(message.text)?.[1]) >> 8 || 1, lines };
      if (lines.length < MAX_LINES) lines.push(message.text);
    }
  }

  close(): Promise<void> {
    return this.client.close();
  }

  /** Says what was declined, and gives whether nothing was. */
  async attempt(work: () => Promise<unknown>): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      if (error.message !== '') this.say('nerror', error.message);
      return false;
    }
  }

  bitsOf({ options }: Target): number {
    const sparse = options.has('sparse') ? (this.client.isOpenbsd ? Bit.openbsdSparse : Bit.sparse) : 0;
    return PASSED_ON.reduce((bits, name) => bits | (options.has(name) ? Bit[name] : 0), sparse);
  }

  ownersOf({ entry: { uid, gid } }: SourceFile, target: Target): [ByteString, ByteString] {
    const { options, accounts = this.shell.runtime.storage.accounts } = target;
    const key = `${uid} ${gid} ${options.has('defowner')} ${options.has('defgroup')}`;
    const [user, group] = cached(this.names, key, () => [accounts.userName(uid), accounts.groupName(gid)]);
    return [spellId(uid, user, options.has('numchkowner')), spellId(gid, group, options.has('numchkgroup'))];
  }

  /** Names a file, and sends the header that `R`, `D` and `K` share. */
  async begin(type: 'R' | 'D' | 'K', target: Target, source: SourceFile, more = 0, size = 0): Promise<void> {
    const { entry } = source;
    const bits = (this.bitsOf(target) | more).toString(8);
    const time = type === 'D' ? 0 : entry.mtime;
    const name = await this.setBase(target, source, bits);
    const mode = (entry.mode & PERMISSION_BITS).toString(8);
    await this.client.command(type, [bits, mode, size, time, time, ...this.ownersOf(source, target), name].join(' '));
  }

  async differsInContent(target: Target, source: SourceFile): Promise<boolean> {
    let differs = false;
    // An error with no text is how the server says that they are equal.
    await this.attempt(async () => {
      differs = (await this.sendFile(target, source, Bit.verify | Bit.compare)) !== '';
    });
    return differs;
  }

  /** Sets the server's base so that the name which this gives is the file's. OpenBSD's takes the base undecoded. */
  private async setBase({ directory }: Target, { path }: SourceFile, bits: string): Promise<ByteString> {
    const isPlain = !path.includes('\n');
    // Without its slash, a directory that is a symlink would be replaced.
    const whole = path === '.' ? directory.replace(/\/?$/, '/') : remotePath(directory, path);
    await this.client.command(isPlain ? 't' : 'T', `${bits} ${isPlain ? whole : directory}`);
    return this.client.encode(isPlain ? 'x' : path);
  }

  private async send(target: Target, source: SourceFile, firstLink: SourceFile | undefined): Promise<void> {
    const { client } = this;
    const { mode, extras } = source.entry;
    if (isDirectory(mode)) {
      await this.begin('D', target, source);
      await client.command('E');
    } else if (firstLink) {
      // The protocol's own command for this fails on a space, and on `~`.
      const [from, to] = [firstLink, source].map(({ path }) => quotePath(remotePath(target.directory, path)));
      const { status, lines } = await this.run(`rm -f ${to} && ln ${from} ${to}`);
      if (status !== 0) throw new Declined(`${this.shell.name.name}: REMOTE ERROR: ${lines.join('; ')}`);
    } else if (isSymlink(mode)) {
      const linkText = client.encode(extras?.target ?? '');
      if (!fitsRecord(linkText))
        throw new Declined(`LOCAL ERROR: ${source.local}: rdist's protocol cannot carry its target`);
      await this.begin('K', target, source, 0, extras?.target?.length);
      client.send('', linkText);
      await client.command(Reply.ack);
      await client.reply();
      client.send(Reply.ack);
    } else await this.sendFile(target, source, 0);
  }

  private async sendFile(target: Target, source: SourceFile, more: number): Promise<ByteString> {
    const send = async (file: File) => {
      const { size } = file.stat();
      await this.begin('R', target, source, more, size);
      const fault = await this.client.sendContent((...range) => file.read(...range), size);
      if (fault) this.say('nerror', `LOCAL ERROR: ${source.local}: ${fault}`);
      return this.client.success();
    };
    const refusal = ({ description }: StorageError) => new Declined(`LOCAL ERROR: ${source.local}: ${description}`);
    return explaining(() => closing(target.list.open(source), send), refusal);
  }

  /** An rdistd would delete a whole tree to make way for a file. */
  private async findBlocked(target: Target, differences: readonly Difference[]): Promise<Set<SourceFile>> {
    const files = differences.map(({ source }) => source).filter(({ entry }) => !isDirectory(entry.mode));
    const insides = await new RdistComparer(this, target).query(files.map(({ path }) => `${path}/.`));
    const suspects = files.filter((_, index) => insides[index]?.type === 'Y');
    const pathOf = ({ path }: SourceFile) => remotePath(target.directory, path);
    const clear = (word: ByteString) => `test -h ${word} || rmdir ${word} || echo full`;
    const full = await which(this, suspects, (source) => clear(quotePath(pathOf(source))));
    for (const path of full.map(pathOf))
      this.say('nerror', `${this.shell.name.name}: REMOTE ERROR: ${path}: Directory not empty`);
    return new Set(full);
  }

  /** A command that hangs takes its server with it, and the host may yet have to be put back. */
  private async replaceSilentClient(failure: unknown): Promise<never> {
    if (asSyncError(failure).exitCode === Exit.timeout) {
      await this.client.close();
      this.client = await this.reconnect();
    }
    throw failure;
  }

  /** A script removes its own file. Where there is no room for one, it goes by a login of its own. */
  private async runFromFile(script: ByteString): Promise<ShellResult> {
    const { client } = this;
    const path = `/tmp/kitedist-script-${randomBytes(12).toString('hex')}`;
    const bytes = toBuffer(`rm -f ${path}\n${script}\n`);
    // By the ctime, since a script that another run has just sent has an mtime of long ago.
    const clearLeftovers = 'find /tmp/kitedist-script-* -user "$(id -u)" -cmin +10 -exec rm -f {} +';
    this.uploader ??= (await ask(this, ['id -u', 'id -g', clearLeftovers]))
      .slice(0, 2)
      .map((id) => `:${Number(id)}`)
      .join(' ');
    try {
      await client.command('t', `0 ${path}`);
      await client.command('R', `0 600 ${bytes.length} 1 1 ${this.uploader} x`);
      await client.sendContent((...range) => copyRange(bytes, ...range), bytes.length);
      await client.success();
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      return this.shell.run(script);
    }
    return this.run(`sh ${path}`);
  }
}

async function greeted(shell: HostShell, rdistd: ByteString, remoteLogging: ByteString | undefined, say: Say) {
  const complaints: ByteString[] = [];
  const peer = await shell.start(`${rdistd} -S`, (line) => complaints.length < 20 && complaints.push(line));
  const client = new RdistClient(peer, shell.runtime.signal, shell.timeout, say);
  try {
    await client.greet(remoteLogging);
    say('debug', `the server speaks the dialect of ${client.isOpenbsd ? 'OpenBSD' : '6.1.5'}`);
    return client;
  } catch (failure) {
    await client.close();
    const { exitCode, message } = asSyncError(failure);
    throw new SyncError(exitCode, complaints.join('; ') || (failure instanceof Declined ? failure.message : message));
  }
}
