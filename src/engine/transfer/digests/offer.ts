import type { ByteString } from '../../core/bytes.ts';
import { cached } from '../../core/once.ts';
import { loadCrypto } from '../../sys/packages.ts';
import { type Owner, RecordCodec, SALT_BYTES, type Terms } from '../../wire/digests.ts';
import type { Channel } from '../connection/channel.ts';
import { Omissions } from './omissions.ts';
import type { Summary } from './summary.ts';

/** A list of fewer names costs less than the round trip that digests take. */
const FEWEST_NAMES = 200;
/** Once this many more names have differed than have not, the rest of the tree is simply listed. */
const PATIENCE = 20_000;

/** A directory of the source. One with no summary will be listed. */
export interface Surveyed {
  readonly path: ByteString;
  readonly summary: Summary | undefined;
}

/** The sender's part: streams a digest of each directory, and never waits for an answer until it has sent them all. */
export class DigestOffer {
  private readonly codec = new RecordCodec();
  private readonly owners = new Map<string, Owner>();
  private readonly omissions: Omissions;
  /** Those that await an answer, oldest first. Until there is a salt, none has been sent. */
  private readonly waiting: Surveyed[] = [];
  private salt: ByteString | undefined;
  private patience = PATIENCE;

  constructor(
    private readonly channel: Channel,
    terms: Terms,
  ) {
    this.omissions = new Omissions(terms.listsEveryDirectory);
  }

  /** Takes the directories depth first, and leaves what it has learned in the channel's `omissions`. */
  async make(directories: AsyncIterable<Surveyed> | Iterable<Surveyed>): Promise<void> {
    const { connection, context } = this.channel;
    const { writer } = connection;
    const startedAt = writer.produced;
    let names = context.settings.digests === 'always' ? FEWEST_NAMES : 0;
    for await (const directory of directories) {
      this.waiting.push(directory);
      names += directory.summary?.size ?? 0;
      if (this.salt) this.send(directory, this.salt);
      else if (names >= FEWEST_NAMES) this.begin();
      if (this.salt && connection.poll()) this.takeAnswers();
      if (this.patience < 0) break;
      const pressure = connection.backPressure();
      if (pressure) await pressure;
    }
    this.codec.writeEnd(writer);
    if (!this.salt) return;
    context.statistics.listBytes += writer.produced - startedAt;
    while (!this.takeAnswers()) await connection.fill();
    this.channel.omissions = this.omissions.end();
  }

  private begin(): void {
    const salt = loadCrypto().randomBytes(SALT_BYTES).toString('latin1');
    this.salt = salt;
    this.channel.connection.writer.shortString(salt);
    for (const directory of this.waiting) this.send(directory, salt);
  }

  private send({ path, summary }: Surveyed, salt: ByteString): void {
    this.codec.write(this.channel.connection.writer, {
      depth: depthOf(path),
      name: path.slice(path.lastIndexOf('/') + 1),
      digest: summary?.digest(salt),
      size: summary?.size ?? 0,
      owners: summary?.owners.map(({ uid, gid }) => this.ownerOf(uid, gid)) ?? [],
    });
  }

  private ownerOf(uid: number, gid: number): Owner {
    const { settings, storage } = this.channel.context;
    const accounts = settings.numericIds ? undefined : storage.accounts;
    const describe = () => ({ uid, gid, user: accounts?.userName(uid) ?? '', group: accounts?.groupName(gid) ?? '' });
    return cached(this.owners, `${uid}:${gid}`, describe);
  }

  /** Takes those that have arrived, and says whether none is owed. */
  private takeAnswers(): boolean {
    const { reader } = this.channel.connection;
    let answered = 0;
    for (const { path, summary } of this.waiting) {
      if (summary && reader.available === 0) break;
      const same = summary && reader.byte() === 1 ? summary : undefined;
      this.omissions.add(depthOf(path), path, same);
      this.patience += same ? same.size : -(summary?.size ?? 0);
      answered++;
    }
    this.waiting.splice(0, answered);
    return this.waiting.length === 0;
  }
}

function depthOf(path: ByteString): number {
  let depth = path === '' ? 0 : 1;
  for (let at = path.indexOf('/'); at >= 0; at = path.indexOf('/', at + 1)) depth++;
  return depth;
}
