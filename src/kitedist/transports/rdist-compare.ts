import type { ByteString } from '../../engine/core/bytes.ts';
import { Role } from '../../engine/core/entry.ts';
import { ProtocolError } from '../../engine/core/errors.ts';
import { isDirectory, isRegular, isSymlink, PERMISSION_BITS } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Say } from '../messages.ts';
import type { RdistClient } from '../protocol/client.ts';
import { Bit, fitsRecord, type RdistRecord, Reply } from '../protocol/records.ts';
import type { SourceFile } from '../source-list.ts';
import { ask, quotePath, which } from './shell-text.ts';
import { absent, type Comparison, type Difference, remotePath, type Target, type Transport } from './transport.ts';

/** Questions are sent this many at a time, so that a comparison does not cost a round trip for each file. */
const WINDOW = 256;
const MAX_NAMES = 10_000_000;

interface RdistCommands extends Transport {
  readonly client: RdistClient;
  readonly say: Say;
  attempt(work: () => Promise<unknown>): Promise<boolean>;
  bitsOf(target: Target): number;
  ownersOf(source: SourceFile, target: Target): [ByteString, ByteString];
  begin(type: 'D', target: Target, source: SourceFile, bits: number): Promise<void>;
  differsInContent(target: Target, source: SourceFile): Promise<boolean>;
}

/** Finds how a host differs by rdist's queries, which do not say a file's type: `chksym` and `NAME/.` tell that. */
export class RdistComparer {
  private readonly found = new Map<SourceFile, Difference>();
  private readonly directories: SourceFile[] = [];
  private readonly links: SourceFile[] = [];
  private readonly sameSized: SourceFile[] = [];
  private readonly doubted = new Set(this.target.doubted);

  constructor(
    private readonly transport: RdistCommands,
    private readonly target: Target,
  ) {}

  async run(): Promise<Comparison> {
    const { list, options, directory } = this.target;
    const levels: SourceFile[][] = [];
    for (const source of list.byPath.values()) {
      const depth = source.path === '.' ? 0 : source.path.split('/').length;
      levels[depth] ??= [];
      levels[depth].push(source);
    }
    for (const level of levels) await this.compareLevel(level ?? []);

    const differs = ({ path, entry }: SourceFile) =>
      `test "$(readlink ${quotePath(remotePath(directory, path))})" = ${shellQuote(entry.extras?.target ?? '')} || echo differs`;
    for (const link of await which(this.transport, this.links, differs)) this.note(link, { content: true });
    await this.compareContent();
    const extras: ByteString[] = [];
    for (const source of options.has('remove') ? this.directories : [])
      await this.transport.attempt(() => this.findExtras(source, extras));
    return { differences: [...list.byPath.values()].flatMap((source) => this.found.get(source) ?? []), extras };
  }

  /** The answers to `Q` for paths of the target. One that cannot be asked about counts as absent. */
  async query(paths: readonly ByteString[]): Promise<RdistRecord[]> {
    const { client } = this.transport;
    const answers: RdistRecord[] = [];
    const bits = (Bit.chksym | this.transport.bitsOf(this.target)).toString(8);
    if (paths.length > 0) await client.command('T', `${bits} ${this.target.directory}`);
    for (let start = 0; start < paths.length; start += WINDOW) {
      const names = paths.slice(start, start + WINDOW).map((path) => client.encode(path));
      for (const name of names.filter(fitsRecord)) client.send('Q', name);
      for (const name of names) answers.push(fitsRecord(name) ? await client.reply() : { type: 'N', text: '' });
    }
    return answers;
  }

  /** The protocol compares by sending the whole file, so the host is first asked for a sum. */
  private async compareContent(): Promise<void> {
    const { transport, target, sameSized } = this;
    const answers = await ask(
      transport,
      sameSized.map(({ path }) => `sha256sum <${quotePath(remotePath(target.directory, path))}`),
    );
    for (const [index, source] of sameSized.entries()) {
      const sum = /^[0-9a-f]{64}\b/.exec(answers[index] ?? '')?.[0];
      const differs = sum
        ? sum !== (await target.list.sha256Of(source))
        : await transport.differsInContent(target, source);
      if (differs) this.note(source, { content: true });
    }
  }

  private async compareLevel(level: readonly SourceFile[]): Promise<void> {
    const { byPath } = this.target.list;
    const isReachable = ({ entry, path }: SourceFile) =>
      path === '.' || !this.found.get(byPath.get(entry.parent || '.') as SourceFile)?.isAbsent;
    const reachable = level.filter(isReachable);
    for (const source of level) if (!isReachable(source)) this.found.set(source, absent(source));
    const answers = await this.query(reachable.map(({ path }) => path));
    const directories = reachable.filter(({ entry }, index) => isDirectory(entry.mode) && answers[index]?.type === 'Y');
    const insides = await this.query(directories.map(({ path }) => `${path}/.`));
    const files = new Set(directories.filter((_, index) => insides[index]?.type !== 'Y'));
    for (const [index, source] of reachable.entries())
      this.compareFile(source, files.has(source) ? { type: 'N', text: '' } : (answers[index] as RdistRecord));
  }

  private compareFile(source: SourceFile, { type, text }: RdistRecord): void {
    const { entry } = source;
    const { options } = this.target;
    if (type === Reply.error) this.transport.say('nerror', text);
    else if (type === 'l' && isSymlink(entry.mode)) this.links.push(source);
    else if (type === 'N' || type === 'l' || (type === 'Y' && isSymlink(entry.mode)))
      this.found.set(source, absent(source));
    else if (type !== 'Y') throw new ProtocolError(`Unexpected response to query: "${type}${text}"`);
    else {
      const [size, mtime, mode = '', owner, group] = text.split(' ');
      const [ourOwner, ourGroup] = this.transport.ownersOf(source, this.target);
      const isFile = isRegular(entry.mode);
      const hasSameSize = Number(size) === entry.size;
      if (isFile && options.has('younger') && Number(mtime) > entry.mtime) {
        this.note(source, { isNewer: true });
        return;
      }
      if (!isFile && entry.role & Role.withContents) this.directories.push(source);
      const content = isFile && (!hasSameSize || (!options.has('compare') && Number(mtime) !== entry.mtime));
      if (isFile && !content && (options.has('compare') || this.doubted.has(source))) this.sameSized.push(source);
      const facts = {
        content,
        mode: Number.parseInt(mode, 8) !== (entry.mode & PERMISSION_BITS),
        owner: owner !== ourOwner,
        group: group !== ourGroup,
      };
      if (Object.values(facts).includes(true)) this.note(source, facts);
    }
  }

  private note(source: SourceFile, facts: Partial<Difference>): void {
    this.found.set(source, { ...(this.found.get(source) ?? { source }), ...facts });
  }

  /** A cleaning under verify, in which we keep every name, is the protocol's only way to list a directory. */
  private async findExtras(source: SourceFile, extras: ByteString[]): Promise<void> {
    const { transport, target } = this;
    const { client } = transport;
    await transport.begin('D', target, source, Bit.verify | Bit.nochkmode | Bit.nochkowner | Bit.nochkgroup);
    client.send('C', '1');
    for (let message = await client.reply(); message.type !== 'E'; message = await client.reply()) {
      if (message.type === Reply.error) transport.say('nerror', message.text);
      if (message.type !== 'Q') continue;
      const path = joinPath(source.path === '.' ? '' : source.path, client.decode(message.text));
      if (!target.list.byPath.has(path) && extras.push(path) > MAX_NAMES)
        throw new ProtocolError(`the host lists over ${MAX_NAMES} extra names`);
      client.send('N');
    }
    client.send(Reply.ack);
    await client.command('E');
  }
}
