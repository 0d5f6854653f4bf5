import { randomBytes } from 'node:crypto';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { asSyncError, SyncError } from '../../engine/core/errors.ts';
import { isDirectory, isSymlink, PERMISSION_BITS } from '../../engine/core/mode.ts';
import { failedWith } from '../../engine/storage/error.ts';
import type { File } from '../../engine/storage/storage.ts';
import type { DistOptions } from '../dist-options.ts';
import type { Say } from '../messages.ts';
import { Declined, RdistClient } from '../protocol/client.ts';
import { Bit, fitsRecord, MAX_SHELL_TEXT, Reply, spellId } from '../protocol/records.ts';
import type { Stock } from '../source-list.ts';
import { RdistSurvey } from './rdist-compare.ts';
import type { HostShell } from './shell.ts';
import {
  ask,
  type Delivery,
  type Difference,
  quotePath,
  remotePath,
  type ShellResult,
  type Survey,
  type Way,
} from './transport.ts';

const PASSED_ON = ['savetargets', 'nochkowner', 'nochkmode', 'nochkgroup', 'numchkowner', 'numchkgroup'] as const;

/** Reaches a host through rdist's protocol 6, with an rdistd at the other end. */
export class RdistWay implements Way {
  /** Backslashes may have to be doubled. */
  readonly maxScript = MAX_SHELL_TEXT - 100;
  private readonly names = new Map<string, ByteString | undefined>();

  private constructor(
    readonly client: RdistClient,
    private readonly shell: HostShell,
    readonly say: Say,
  ) {}

  static async connect(
    shell: HostShell,
    rdistd: ByteString,
    remoteLogging: ByteString | undefined,
    say: Say,
  ): Promise<RdistWay> {
    const complaints: ByteString[] = [];
    const peer = await shell.start(`${rdistd} -S`, (line) => complaints.length < 20 && complaints.push(line));
    const client = new RdistClient(peer, shell.runtime.signal, shell.timeout, say);
    try {
      await client.greet(remoteLogging);
      say('debug', `the server speaks the dialect of ${client.isOpenbsd ? 'OpenBSD' : '6.1.5'}`);
      return new RdistWay(client, shell, say);
    } catch (failure) {
      await client.close();
      const { exitCode, message } = asSyncError(failure);
      throw new SyncError(exitCode, complaints.join('; ') || (failure instanceof Declined ? failure.message : message));
    }
  }

  survey(delivery: Delivery): Promise<Survey> {
    return new RdistSurvey(this, delivery).run();
  }

  async apply(delivery: Delivery, differences: readonly Difference[]): Promise<Difference[]> {
    const blocked = await this.findBlocked(delivery, differences);
    const firstLinks = new Map<number | undefined, Stock>();
    const sending = new Set(differences.map(({ stock }) => stock));
    for (const stock of delivery.inventory.byPath.values())
      if (!sending.has(stock)) firstLinks.set(stock.entry.extras?.linkGroup, stock);
    const failed = new Set<ByteString>();
    const done: Difference[] = [];
    for (const difference of differences) {
      const { stock } = difference;
      const group = stock.entry.extras?.linkGroup;
      const first = group === undefined ? undefined : firstLinks.get(group);
      // Below a directory that is still a symlink, files would land somewhere else.
      const isDone =
        !failed.has(stock.entry.parent || '.') &&
        !blocked.has(stock) &&
        (await this.attempt(() => this.send(delivery, stock, first)));
      if (isDone) done.push(difference);
      else failed.add(stock.path);
      if (isDone && !first) firstLinks.set(group, stock);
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
      const message = await client.reply();
      if (message.type === Reply.ack) return { status: 0, lines };
      if (message.type !== Reply.log)
        return { status: Number(/shell returned (\d+)/.exec(message.text)?.[1]) >> 8 || 1, lines };
      if (lines.length < 100_000) lines.push(message.text);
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

  bitsOf({ options }: Delivery): number {
    const sparse = options.has('sparse') ? (this.client.isOpenbsd ? Bit.openbsdSparse : Bit.sparse) : 0;
    return PASSED_ON.reduce((bits, name) => bits | (options.has(name) ? Bit[name] : 0), sparse);
  }

  ownersOf({ entry: { uid, gid } }: Stock, options: DistOptions): [ByteString, ByteString] {
    const { accounts } = this.shell.runtime.storage;
    const remembered = (key: string, find: () => ByteString | undefined) =>
      (this.names.has(key) ? this.names : this.names.set(key, find())).get(key);
    return [
      spellId(
        uid,
        remembered(`u${uid}`, () => accounts.userName(uid)),
        options.has('numchkowner'),
      ),
      spellId(
        gid,
        remembered(`g${gid}`, () => accounts.groupName(gid)),
        options.has('numchkgroup'),
      ),
    ];
  }

  /** Names a file, and sends the header that `R`, `D` and `K` share. */
  async begin(type: 'R' | 'D' | 'K', delivery: Delivery, stock: Stock, more = 0, size = 0): Promise<void> {
    const { entry } = stock;
    const bits = (this.bitsOf(delivery) | more).toString(8);
    const time = type === 'D' ? 0 : entry.mtime;
    const name = await this.aim(delivery, stock, bits);
    await this.client.command(
      type,
      [
        bits,
        (entry.mode & PERMISSION_BITS).toString(8),
        size,
        time,
        time,
        ...this.ownersOf(stock, delivery.options),
        name,
      ].join(' '),
    );
  }

  async differsInContent(delivery: Delivery, stock: Stock): Promise<boolean> {
    let differs = false;
    // An error with no text is how the server says that they are equal.
    await this.attempt(async () => {
      differs = (await this.sendFile(delivery, stock, Bit.verify | Bit.compare)) !== '';
    });
    return differs;
  }

  /** Sets the server's base so that the name which this gives is the stock. OpenBSD's takes the base undecoded. */
  private async aim({ directory }: Delivery, { path }: Stock, bits: string): Promise<ByteString> {
    const isPlain = !path.includes('\n');
    // Without its slash, a directory that is a symlink would be replaced.
    const whole = path === '.' ? directory.replace(/\/?$/, '/') : remotePath(directory, path);
    await this.client.command(isPlain ? 't' : 'T', `${bits} ${isPlain ? whole : directory}`);
    return this.client.encode(isPlain ? 'x' : path);
  }

  private async send(delivery: Delivery, stock: Stock, firstLink: Stock | undefined): Promise<void> {
    const { client } = this;
    const { mode, extras } = stock.entry;
    if (isDirectory(mode)) {
      await this.begin('D', delivery, stock);
      await client.command('E');
    } else if (firstLink) {
      // The protocol's own command for this fails on a space, and on `~`.
      const [from, to] = [firstLink, stock].map(({ path }) => quotePath(remotePath(delivery.directory, path)));
      const { status, lines } = await this.run(`rm -f ${to} && ln ${from} ${to}`);
      if (status !== 0) throw new Declined(`${this.shell.name.name}: REMOTE ERROR: ${lines.join('; ')}`);
    } else if (isSymlink(mode)) {
      const target = client.encode(extras?.target ?? '');
      if (!fitsRecord(target))
        throw new Declined(`LOCAL ERROR: ${stock.local}: rdist's protocol cannot carry its target`);
      await this.begin('K', delivery, stock, 0, extras?.target?.length);
      client.send('', target);
      await client.command(Reply.ack);
      await client.reply();
      client.send(Reply.ack);
    } else await this.sendFile(delivery, stock, 0);
  }

  private async sendFile(delivery: Delivery, stock: Stock, more: number): Promise<ByteString> {
    let file: File | undefined;
    try {
      const opened = delivery.inventory.open(stock);
      file = opened;
      const { size } = opened.stat();
      await this.begin('R', delivery, stock, more, size);
      const fault = await this.client.sendContent((...range) => opened.read(...range), size);
      if (fault) this.say('nerror', `LOCAL ERROR: ${stock.local}: ${fault}`);
      return await this.client.success();
    } catch (error) {
      throw failedWith(error) ? new Declined(`LOCAL ERROR: ${stock.local}: ${error.description}`) : error;
    } finally {
      file?.close();
    }
  }

  /** An rdistd would delete a whole tree to make way for a file. */
  private async findBlocked(delivery: Delivery, differences: readonly Difference[]): Promise<Set<Stock>> {
    const files = differences.map(({ stock }) => stock).filter(({ entry }) => !isDirectory(entry.mode));
    const insides = await new RdistSurvey(this, delivery).query(files.map(({ path }) => `${path}/.`));
    const suspects = files.filter((_, index) => insides[index]?.type === 'Y');
    const paths = suspects.map(({ path }) => remotePath(delivery.directory, path));
    const answers = await ask(
      this,
      paths.map(quotePath).map((path) => `test -h ${path} || rmdir ${path} || echo full`),
    );
    for (const path of paths.filter((_, index) => answers[index] !== '')) {
      this.say('nerror', `${this.shell.name.name}: REMOTE ERROR: ${path}: Directory not empty`);
    }
    return new Set(suspects.filter((_, index) => answers[index] !== ''));
  }

  private async runFromFile(script: ByteString): Promise<ShellResult> {
    const { client } = this;
    const path = `/tmp/kitedist-${randomBytes(12).toString('hex')}`;
    const bytes = toBuffer(`rm -f ${path}\n${script}\n`);
    const [owner = '', group = ''] = await ask(this, ['id -u', 'id -g']);
    await client.command('t', `0 ${path}`);
    await client.command('R', `0 600 ${bytes.length} 1 1 :${Number(owner)} :${Number(group)} x`);
    await client.sendContent(
      (buffer, offset, length, position) => bytes.copy(buffer, offset, position, position + length),
      bytes.length,
    );
    await client.success();
    return this.run(`sh ${path}`);
  }
}
