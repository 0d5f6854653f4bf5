import type { ByteString } from '../../core/bytes.ts';
import { createEntry, NO_METADATA, Role } from '../../core/entry.ts';
import { ProtocolError } from '../../core/errors.ts';
import { FileType } from '../../core/mode.ts';
import { cached } from '../../core/once.ts';
import { joinPath, MAX_PATH, splitPath } from '../../core/path.ts';
import { type DirectoryRecord, type Owner, RecordCodec, type Terms, writeTerms } from '../../wire/digests.ts';
import { bounded } from '../../wire/reader.ts';
import type { Channel } from '../connection/channel.ts';
import type { Context } from '../context.ts';
import { Jobs } from '../jobs.ts';
import { NO_ID } from '../receiver/decide/decide.ts';
import { EntryMapper } from '../receiver/decide/entry-mapper.ts';
import type { RequestedNames } from '../receiver/remote/requested-names.ts';
import type { Rules } from '../rules.ts';
import { CopySurvey } from './copy-survey.ts';
import { Omissions } from './omissions.ts';
import { Summary } from './summary.ts';

const DIRECTORY = { ...NO_METADATA, mode: FileType.directory };

/** The receiver's part: answers whether each of the sender's digests is that of its own directory. */
export class DigestCheck {
  private readonly wanted = new Map<Owner, Summary['owners'][number]>();
  /** From the top to the latest directory: each one's path, and whether it or one above it has had a digest. */
  private readonly line: { readonly path: ByteString; readonly isInSource: boolean }[] = [];

  private constructor(
    private readonly channel: Channel,
    private readonly copy: CopySurvey,
    private readonly terms: Terms,
  ) {}

  /** States the terms, ahead of the rules, so that they cost no round trip. Undefined if no digests are wanted. */
  static announce(channel: Channel, destination: ByteString | undefined): DigestCheck | undefined {
    if (!channel.agreement.digests) return undefined;
    const { settings, isSuper } = channel.context;
    const copy = destination === undefined ? undefined : CopySurvey.find(channel.context, destination);
    const terms = {
      isWanted: copy !== undefined,
      permissions: settings.perms || settings.executability,
      owner: settings.owner && isSuper,
      group: settings.group,
      nanoseconds: settings.modifyWindow < 0,
      directoryTimes: settings.times && !settings.omitDirTimes,
      linkTimes: settings.times && !settings.omitLinkTimes,
      listsEveryDirectory: settings.alternates !== undefined,
    };
    writeTerms(channel.connection.writer, terms);
    return copy && new DigestCheck(channel, copy, terms);
  }

  /** Leaves what it has learned in the channel's `omissions`. */
  async answer(rules: Rules, requested?: RequestedNames): Promise<void> {
    const { channel, copy, terms } = this;
    const { connection, context } = channel;
    const startedAt = connection.reader.consumed;
    const salt = await connection.read((reader) => reader.shortString());
    if (salt === '') return;
    const omissions = new Omissions(terms.listsEveryDirectory);
    const jobs = new Jobs(context, (error) => connection.fail(error));
    const { read } = new RecordCodec();
    const check = async (job: Context, path: ByteString, record: DirectoryRecord) => {
      const mayBeNeeded = copy.needsTops && !this.line.at(-2)?.isInSource;
      const isSame = (summary: Summary) =>
        !(mayBeNeeded && summary.subdirectories.length > 0) &&
        summary.digest(salt) === record.digest &&
        this.hasOwners(summary, record);
      const same = record.digest ? await copy.match(path, record.size, new Summary(terms), isSame) : undefined;
      job.turn.run(() => {
        if (record.digest) connection.writer.byte(same ? 1 : 0);
        omissions.add(record.depth, path, same);
      });
    };
    try {
      copy.open(rules);
      for (;;) {
        const record = connection.tryRead(read) ?? (await connection.read(read));
        if (!record) break;
        const path = this.place(record, requested);
        await jobs.start((job) => check(job, path, record));
        if (context.pace.due) await context.pace.rest();
      }
    } finally {
      await jobs.finish().finally(() => copy.close());
    }
    context.statistics.listBytes += connection.reader.consumed - startedAt;
    channel.omissions = omissions.end();
    if (copy.made.size > 0) channel.madeAhead = copy.made;
  }

  /** Gives the record's path, once it is known to be one that a list could have had. */
  private place({ depth, name, digest }: DirectoryRecord, requested: RequestedNames | undefined): ByteString {
    const { line } = this;
    line.length = bounded(depth, line.length, 'directory depth');
    const path = joinPath(line.at(-1)?.path ?? '', name);
    bounded(path.length, MAX_PATH, 'path length');
    line.push({ path, isInSource: digest !== undefined || line.at(-1)?.isInSource === true });
    if (!digest || !requested) return path;
    const entry = Object.assign(createEntry(...splitPath(path || '.'), DIRECTORY), { role: Role.withContents });
    requested.check(entry);
    if (!entry.role) throw new ProtocolError(`ERROR: rejecting the digest of an unrequested directory: ${path}`);
    return path;
  }

  private hasOwners({ owners }: Summary, record: DirectoryRecord): boolean {
    return owners.every(({ uid, gid }, at) => {
      const owner = record.owners[at];
      const wanted = owner && cached(this.wanted, owner, () => this.wantedFor(owner));
      return wanted?.uid === uid && (wanted.gid === gid || wanted.gid === NO_ID);
    });
  }

  /** The ids that a list would give this owner's files. */
  private wantedFor(owner: Owner): Summary['owners'][number] {
    const entry = createEntry('', '', { ...DIRECTORY, uid: owner.uid, gid: owner.gid });
    const names = { userName: () => owner.user, groupName: () => owner.group };
    new EntryMapper(this.channel.context.with({ emit() {} }), names, false).admit(entry);
    return { uid: this.terms.owner ? entry.uid : 0, gid: entry.gid };
  }
}
