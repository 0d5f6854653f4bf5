import type { ByteString } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import { pathOf } from '../../engine/core/entry.ts';
import { once } from '../../engine/core/once.ts';
import type { RunTransfer, Transfer } from '../../engine/session/transfer.ts';
import type { Channel } from '../../engine/transfer/connection/channel.ts';
import type { Delegate, WantedFile } from '../../engine/transfer/connection/delegation.ts';
import { IoError } from '../../engine/transfer/outcome.ts';
import { isLinked } from '../../engine/transfer/receiver/linked-files.ts';
import type { SourceTree } from '../../engine/transfer/sender/source-tree.ts';
import { Basis } from '../../engine/wire/items.ts';
import { type Connect, keepingAlive, StreamPool } from './pool.ts';
import { CombinedReport } from './report.ts';
import { baseFinder, pulling, pushing } from './shares.ts';
import { splitting } from './split.ts';
import { tiedFiles } from './ties.ts';

/** A split costs a further round of connections, so a file must be this large, and this many times a fair share. */
const SPLIT = { bytes: 4 * 1024 * 1024, shares: 1.5 } as const;

const sizeOf = ({ entry }: WantedFile) => entry.size;

/** Takes the files that are wanted on the first connection, and has the pool carry them. */
export class Dispatcher implements Delegate {
  readonly report: CombinedReport;
  /** Once the pool is done: the paths that it has dealt with, and those that it could not. */
  outcome: { readonly carried: Set<ByteString>; readonly left: Set<ByteString> } | undefined;
  private readonly pool: StreamPool;
  private readonly files: WantedFile[] = [];
  /** Not found by name. Only the last pass, which names them as the user did, can tell that they have vanished. */
  private readonly missed = new Set<WantedFile>();
  private readonly baseOf = once(() => baseFinder(this.transfer));
  private readonly tied = once(tiedFiles);
  private tree: SourceTree | undefined;
  private isFinished = false;

  constructor(
    private readonly transfer: Transfer,
    readonly channel: Channel,
    next: RunTransfer,
  ) {
    this.report = new CombinedReport(channel.context);
    this.pool = new StreamPool(channel.context, this.report, next);
  }

  take(file: WantedFile): boolean {
    const { entry, list, changes, existing, formerPath, wantedXattrs } = file;
    const { side, settings } = this.channel.context;
    // Two connections must not rewrite one file under two names. A sender cannot see which have several.
    const mayBeLinked = side === 'sender' ? !(changes & Change.created) : isLinked(existing);
    // A basis ties a file to others too, and so do values that are sent only once.
    const isTied = this.tied(list, settings).has(entry) || formerPath !== undefined || wantedXattrs?.length;
    if (this.isFinished || isTied || (settings.inplace && mayBeLinked)) return false;
    const mayBeMisspelled =
      settings.charset !== undefined && !settings.secludedArgs && /[\x80-\xff]/.test(pathOf(entry));
    if (side === 'receiver' && (mayBeMisspelled || this.baseOf()(entry) === undefined)) return false;
    this.files.push(file);
    this.report.expect(entry);
    return true;
  }

  async finish(tree?: SourceTree): Promise<void> {
    if (this.isFinished) return;
    this.isFinished = true;
    this.tree = tree;
    const left = new Set([...(await keepingAlive(this.channel.connection, this.carryAll())), ...this.missed]);
    const pathsOf = (files: WantedFile[]) => new Set(files.map(({ entry }) => pathOf(entry)));
    this.outcome = { carried: pathsOf(this.files.filter((file) => !left.has(file))), left: pathsOf([...left]) };
  }

  /** Call once the files that were left have had their last chance. */
  reportVanished(): void {
    const { context } = this.channel;
    for (const { entry } of this.missed) {
      if (this.report.hasMet(entry)) continue;
      context.warn(`file has vanished: "${pathOf(entry)}"`);
      context.outcome.ioErrors |= IoError.vanished;
    }
  }

  private async carryAll(): Promise<readonly WantedFile[]> {
    const { files, pool, report } = this;
    const fairShare = files.reduce((sum, file) => sum + sizeOf(file), 0) / pool.width;
    const isLarge = (file: WantedFile) =>
      sizeOf(file) >= Math.max(SPLIT.bytes, SPLIT.shares * fairShare) && this.canSplit(file);
    const carryShare = (share: WantedFile[], connect: Connect) => this.carryShare(share, connect);
    let left = await pool.carry(
      files.filter((file) => !isLarge(file)),
      sizeOf,
      carryShare,
    );
    for (const file of files.filter(isLarge)) {
      const split = (share: WantedFile[], connect: Connect) =>
        carryShare(share, (transfer) => connect(splitting(transfer, pool, report)));
      left = left.concat(await pool.carry([file], sizeOf, split));
    }
    return left;
  }

  /** A file with a basis is better served by a delta. */
  private canSplit({ changes, basis }: WantedFile): boolean {
    const { inplace, deferWrite, wholeFile } = this.transfer.end.settings;
    const goesWhole = wholeFile || (changes & Change.created && basis === Basis.destination);
    return this.channel.agreement.dialect.ranges && Boolean(goesWhole) && !inplace && !deferWrite;
  }

  private async carryShare(share: readonly WantedFile[], connect: Connect): Promise<void> {
    const { transfer, tree } = this;
    const { protocol } = this.channel;
    if (tree) return void (await connect(pushing(transfer, share, tree)));
    const bases = share.map(({ entry }) => this.baseOf()(entry) ?? '');
    for (const base of new Set(bases)) {
      const files = share.filter((_, index) => bases[index] === base);
      const { statistics } = await connect(pulling(transfer, files, base, protocol));
      if (statistics.listed.file >= files.length) continue;
      for (const file of files) if (!this.report.hasMet(file.entry)) this.missed.add(file);
    }
  }
}
