import type { ByteString } from '../../engine/core/bytes.ts';
import { Role } from '../../engine/core/entry.ts';
import { ProtocolError } from '../../engine/core/errors.ts';
import { isDirectory, isRegular, isSymlink, PERMISSION_BITS } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { Bit, fitsRecord, type Message, Reply } from '../protocol/records.ts';
import type { Stock } from '../source-list.ts';
import type { RdistWay } from './rdist.ts';
import { absent, ask, type Delivery, type Difference, quotePath, remotePath, type Survey } from './transport.ts';

/** Questions are sent this many at a time, so that a survey does not cost a round trip for each file. */
const WINDOW = 256;
const MAX_NAMES = 10_000_000;

/** Finds how a host differs by rdist's queries, which do not say a file's type: `chksym` and `NAME/.` tell that. */
export class RdistSurvey {
  private readonly found = new Map<Stock, Difference>();
  private readonly directories: Stock[] = [];
  private readonly links: Stock[] = [];
  private readonly lookalikes: Stock[] = [];

  constructor(
    private readonly way: RdistWay,
    private readonly delivery: Delivery,
  ) {}

  async run(): Promise<Survey> {
    const { inventory, options, directory } = this.delivery;
    const levels: Stock[][] = [];
    for (const stock of inventory.byPath.values()) {
      const depth = stock.path === '.' ? 0 : stock.path.split('/').length;
      levels[depth] ??= [];
      levels[depth].push(stock);
    }
    for (const level of levels) await this.surveyLevel(level ?? []);

    const pathOf = ({ path }: Stock) => quotePath(remotePath(directory, path));
    const answers = await ask(
      this.way,
      this.links.map(
        (link) => `test "$(readlink ${pathOf(link)})" = ${shellQuote(link.entry.extras?.target ?? '')} || echo differs`,
      ),
    );
    for (const link of this.links.filter((_, index) => answers[index] !== '')) this.note(link, { content: true });
    for (const stock of this.lookalikes)
      if (await this.way.differsInContent(this.delivery, stock)) this.note(stock, { content: true });
    const extras: ByteString[] = [];
    for (const stock of options.has('remove') ? this.directories : [])
      await this.way.attempt(() => this.findExtras(stock, extras));
    return { differences: [...inventory.byPath.values()].flatMap((stock) => this.found.get(stock) ?? []), extras };
  }

  /** The answers to `Q` for paths of the delivery. One that cannot be asked about counts as absent. */
  async query(paths: readonly ByteString[]): Promise<Message[]> {
    const { client } = this.way;
    const answers: Message[] = [];
    if (paths.length > 0)
      await client.command(
        'T',
        `${(Bit.chksym | this.way.bitsOf(this.delivery)).toString(8)} ${this.delivery.directory}`,
      );
    for (let start = 0; start < paths.length; start += WINDOW) {
      const names = paths.slice(start, start + WINDOW).map((path) => client.encode(path));
      for (const name of names.filter(fitsRecord)) client.send('Q', name);
      for (const name of names) answers.push(fitsRecord(name) ? await client.reply() : { type: 'N', text: '' });
    }
    return answers;
  }

  private async surveyLevel(level: readonly Stock[]): Promise<void> {
    const { byPath } = this.delivery.inventory;
    const isReachable = ({ entry, path }: Stock) =>
      path === '.' || !this.found.get(byPath.get(entry.parent || '.') as Stock)?.isAbsent;
    const reachable = level.filter(isReachable);
    for (const stock of level) if (!isReachable(stock)) this.found.set(stock, absent(stock));
    const answers = await this.query(reachable.map(({ path }) => path));
    const folders = reachable.filter(({ entry }, index) => isDirectory(entry.mode) && answers[index]?.type === 'Y');
    const insides = await this.query(folders.map(({ path }) => `${path}/.`));
    const files = new Set(folders.filter((_, index) => insides[index]?.type !== 'Y'));
    for (const [index, stock] of reachable.entries())
      this.judge(stock, files.has(stock) ? { type: 'N', text: '' } : (answers[index] as Message));
  }

  private judge(stock: Stock, { type, text }: Message): void {
    const { entry } = stock;
    const { options } = this.delivery;
    if (type === Reply.error) this.way.say('nerror', text);
    else if (type === 'l' && isSymlink(entry.mode)) this.links.push(stock);
    else if (type === 'N' || type === 'l' || (type === 'Y' && isSymlink(entry.mode)))
      this.found.set(stock, absent(stock));
    else if (type !== 'Y') throw new ProtocolError(`Unexpected response to query: "${type}${text}"`);
    else {
      const [size, mtime, mode = '', owner, group] = text.split(' ');
      const [ourOwner, ourGroup] = this.way.ownersOf(stock, options);
      const isFile = isRegular(entry.mode);
      const hasSameSize = Number(size) === entry.size;
      if (isFile && options.has('younger') && Number(mtime) > entry.mtime) {
        this.note(stock, { isNewer: true });
        return;
      }
      if (!isFile && entry.role & Role.withContents) this.directories.push(stock);
      if (isFile && hasSameSize && options.has('compare')) this.lookalikes.push(stock);
      const content = isFile && (!hasSameSize || (!options.has('compare') && Number(mtime) !== entry.mtime));
      const facts = {
        content,
        mode: Number.parseInt(mode, 8) !== (entry.mode & PERMISSION_BITS),
        owner: owner !== ourOwner,
        group: group !== ourGroup,
      };
      if (Object.values(facts).includes(true)) this.note(stock, facts);
    }
  }

  private note(stock: Stock, facts: Partial<Difference>): void {
    this.found.set(stock, { ...(this.found.get(stock) ?? { ...absent(stock), isAbsent: false }), ...facts });
  }

  /** A cleaning under verify, in which we keep every name, is the protocol's only way to list a directory. */
  private async findExtras(stock: Stock, extras: ByteString[]): Promise<void> {
    const { way, delivery } = this;
    const { client } = way;
    await way.begin('D', delivery, stock, Bit.verify | Bit.nochkmode | Bit.nochkowner | Bit.nochkgroup);
    client.send('C', '1');
    for (let message = await client.reply(); message.type !== 'E'; message = await client.reply()) {
      if (message.type === Reply.error) way.say('nerror', message.text);
      if (message.type !== 'Q') continue;
      const path = joinPath(stock.path === '.' ? '' : stock.path, client.decode(message.text));
      if (!delivery.inventory.byPath.has(path) && extras.push(path) > MAX_NAMES)
        throw new ProtocolError(`the host lists over ${MAX_NAMES} extra names`);
      client.send('N');
    }
    client.send(Reply.ack);
    await client.command('E');
  }
}
